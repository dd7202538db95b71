"""Events that are narrower than the cells' bins: counts in 1 Mb bins, and cells called in 10 Mb."""

import numpy as np
import pytest

from handmade_human import HUMAN, TUMOUR, depth_of, human
from haplolens import Edit, open_run
from haplolens.cells.clones.genes import gene_table
from haplolens.cells.clones.hierarchy import cut
from haplolens.cells.creation import create_run
from haplolens.cells.export.tables import event_table
from haplolens.cells.loading import Loaded
from haplolens.cells.pooled_evidence import in_stored_bins, pool
from haplolens.core.work import Work
from haplolens_app.cells.figures.evidence import depth_track, series_of
from haplolens_app.cells.figures.scene import DrawnResult, Scene

CDKN2A, ERBB2, DIP = (
    HUMAN.overlapping(name, at * 10**6, (at + 1) * 10**6) for name, at in (("9", 21), ("17", 39), ("2", 55))
)
DELETED, AMPLIFIED = np.where(CDKN2A, 0, TUMOUR), np.where(ERBB2, 20, np.where(HUMAN.on("4"), 1, TUMOUR))


def run_of(path, normal_cells=10):
    genomes = np.repeat([DELETED, AMPLIFIED, human()], [24, 16, normal_cells], axis=0)
    return create_run(path, Loaded(depth_of(genomes, np.where(DIP, 0.5, 1))), {"bin_size": 10**7}, Work())


@pytest.fixture
def run(tmp_path):
    return run_of(tmp_path / "run")


def narrow_events(result):
    events = event_table(result).query("end - start < 5e6")
    return events[["kind", "chromosome", "start", "end", "change", "cells"]].to_numpy().tolist()


def copies_of(result, gene):
    return gene_table(result, [gene]).set_index("clone")["total"].to_dict()


@pytest.mark.parametrize("normal_cells", [10, 0])
def test_a_deletion_and_an_amplicon_have_their_ends_and_height_and_a_dip_in_every_cell_is_no_event(
    tmp_path, normal_cells
):
    result = open_run(run_of(tmp_path / "run", normal_cells).path).result
    deletion, amplicon = sorted(narrow_events(result), reverse=True)
    assert deletion == ["deletion", "9", 21e6, 22e6, -2, 24]
    assert amplicon == ["amplification", "17", 39e6, 40e6, pytest.approx(18, abs=1), 16]
    assert (copies_of(result, "ERBB2")["Clone1"], copies_of(result, "ERBB2")["Clone2"]) == (2, pytest.approx(20, abs=1))
    assert copies_of(result, "MTAP")["Clone1"] == 0
    assert copies_of(result, "CDK12")["Clone2"] == pytest.approx(20, abs=1)
    assert copies_of(result, "NF1")["Clone2"] == copies_of(result, "LHX1")["Clone2"] == 2  # LHX1 shares the cells' bin


def test_focal_events_follow_edits_and_levels(run):
    run = open_run(run.path)
    amplified = run.cells.query("clone == 'Clone2'")["cell"]
    assert [event[0] for event in narrow_events(cut(run.result, 1))] == ["deletion"]
    assert narrow_events(cut(run.result, 1))[0][-1] == 24
    run.edit(Edit(kind="ploidy", cells=amplified, value=4))
    assert copies_of(open_run(run.path).result, "ERBB2")["Clone2"] == pytest.approx(40, abs=2)
    run.undo()
    run.edit(Edit(kind="exclude", cells=run.cells.query("clone == 'Clone1'")["cell"]))
    assert [event[0] for event in narrow_events(run.result)] == ["amplification"]


def test_one_cells_own_amplicon_is_not_its_clones(tmp_path):
    genomes = np.repeat([TUMOUR, np.where(ERBB2, 60, TUMOUR), human()], [9, 1, 10], axis=0)
    assert not narrow_events(
        create_run(tmp_path / "run", Loaded(depth_of(genomes)), {"bin_size": 10**7}, Work()).result
    )


def test_zooming_in_shows_the_pooled_depth_in_the_stored_bins_and_says_so(run):
    drawn, cells = DrawnResult(run.result), np.arange(24, 40)
    pooled = in_stored_bins(run.result, pool(run.result, cells))
    depth, total = pooled.depth, pooled.total
    assert depth[ERBB2] == pytest.approx(20, abs=1) and total[ERBB2] == pytest.approx(20, abs=1)
    assert depth[DIP] == pytest.approx(2, abs=0.2)
    for window, said in (
        (drawn.ruler.span(("17", 2e7, 6e7)), "Pooled depth in bins of 1 Mb"),
        ((0, 900), "Bins of 10 Mb"),
    ):
        scene = Scene(cells=cells, genome=window)
        assert depth_track(drawn, scene, series_of(drawn, scene)).marks[-1].text == [said]
