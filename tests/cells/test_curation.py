import json
import shutil

import numpy as np
import pandas as pd
import pytest

import haplolens
from haplolens import Edit, InputError
from haplolens.cells.curation import replay
from haplolens.cells.curation.queue import review_queue
from haplolens.cells.curation.review import candidate_at, review
from haplolens.cells.settings import Settings
from haplolens.core.work import Work


def members(run, clone):
    return tuple(run.cells["cell"][run.cells["clone"] == clone])


def ploidy_of(run, cells):
    return run.cells.set_index("cell")["ploidy"][list(cells)].to_numpy()


def test_doubling_a_clone_undoing_and_reopening(own_run, tmp_path):
    before, cells = own_run.result, members(own_run, "Clone1")
    usual = float(np.median(ploidy_of(own_run, cells)))
    own_run.edit(Edit(kind="ploidy", cells=cells, value=2 * usual, note="flow"))
    after = own_run.result
    assert np.median(ploidy_of(own_run, cells)) == pytest.approx(2 * usual, rel=0.02)
    assert (after.clones.names, after.clones.colours, members(own_run, "Clone1")) == (
        before.clones.names,
        before.clones.colours,
        cells,
    )
    assert after.evolution.doublings.max() == before.evolution.doublings.max() + 1
    assert np.array_equal(after.calls.copies[~after.curated], before.calls.copies[~after.curated])
    own_run.undo()
    assert np.array_equal(own_run.copies, before.calls.copies)
    own_run.redo()
    reopened = haplolens.open_run(own_run.path)
    assert np.array_equal(reopened.copies, after.calls.copies)
    reopened.export(tmp_path / "out")
    exported = pd.read_csv(tmp_path / "out/cells.tsv", sep="\t")
    assert tuple(exported["cell"][exported["curated"]]) == cells
    assert "flow" in (tmp_path / "out/curation.tsv").read_text()
    reopened.reset()
    assert not reopened.cells["curated"].any()
    assert reopened.can_redo


def test_part_of_a_clone_leaves_it_and_comes_back(own_run):
    cells = members(own_run, "Normal")[:8]
    own_run.edit(Edit(kind="ploidy", cells=cells, value=4))
    assert members(own_run, "Clone6") == cells
    own_run.edit(Edit(kind="ploidies", cells=cells, values=(2.1,) * 8))
    assert ploidy_of(own_run, cells) == pytest.approx(2, abs=0.05)
    own_run.edit(Edit(kind="normal", cells=cells))
    assert set(cells) <= set(members(own_run, "Normal"))
    assert "Clone6" not in own_run.result.clones.names


def test_declaring_a_regions_state_sets_the_scale(own_run):
    cells = members(own_run, "Clone2")
    own_run.edit(Edit(kind="anchor", cells=cells, region=("13", 30_000_000, 90_000_000), text="1|0"))
    assert np.median(ploidy_of(own_run, cells)) == pytest.approx(2, abs=0.2)


def test_edits_to_clones_and_regions(own_run):
    first, second, third = (members(own_run, f"Clone{n}") for n in (1, 2, 3))
    for edit in (
        Edit(kind="rename", cells=first, text="<b>=1+1"),
        Edit(kind="recolour", cells=first, text="#123456"),
        Edit(kind="merge", cells=first + second),
        Edit(kind="split", cells=third[:5]),
        Edit(kind="exclude", cells=third[5:8]),
        Edit(kind="restore", cells=third[5:6]),
        Edit(kind="mask", region=("chr2", 0, 20_000_000)),
    ):
        own_run.edit(edit)
    clones = own_run.result.clones
    assert set(members(own_run, "<b>=1+1")) == {*first, *second}
    assert clones.colours[clones.names.index("<b>=1+1")] == "#123456"
    assert members(own_run, "Clone3") == third[5:6] + third[8:]
    assert members(own_run, clones.names[-1]) == third[:5]
    assert (own_run.total == -1).all(axis=0).sum() == 4
    assert set(clones.names) <= set(own_run.result.evolution.tree.names)
    with pytest.raises(InputError, match="Another clone"):
        own_run.edit(Edit(kind="rename", cells=first, text="Normal"))
    assert len(own_run.edits) == 7


def test_the_log_replays_after_a_rerun_and_reports_what_no_longer_applies(own_run, cli, tumour_run, tmp_path):
    cells, weakest = members(own_run, "Clone1"), own_run.cells.sort_values("reads").iloc[0]
    own_run.edit(Edit(kind="ploidy", cells=cells, value=2))
    own_run.edit(Edit(kind="accept", cells=(weakest["cell"],)))
    done = cli("run", own_run.path, "-o", own_run.path, "--bin-size", "10mb", "--min-reads", weakest["reads"] + 1)
    assert done.code == 0
    assert "Edit 2 (Accepted" in done.err
    rerun = haplolens.open_run(own_run.path)
    assert len(rerun.bins) < 320
    assert np.nanmedian(ploidy_of(rerun, cells)) == pytest.approx(2, abs=0.2)
    replayed = haplolens.run(tumour_run, tmp_path / "replayed", edits=own_run.path, progress=False)
    assert replayed.edits == rerun.edits


def test_measured_ploidies_from_the_command_line(own_run, cli, tmp_path):
    cells = members(own_run, "Normal")
    (tmp_path / "flow.csv").write_text("Cell;Ploidy\n" + "".join(f"{cell};3,9\n" for cell in cells))
    for _ in range(2):
        assert cli("run", own_run.path, "-o", own_run.path, "--ploidies", tmp_path / "flow.csv").code == 0
    run = haplolens.open_run(own_run.path)
    assert len(run.edits) == 1
    assert np.median(ploidy_of(run, cells)) == 4


def test_a_second_editor_is_told_and_a_read_only_run_opens(own_run):
    other, cells = haplolens.open_run(own_run.path), members(own_run, "Clone1")
    own_run.edit(Edit(kind="accept", cells=cells))
    with pytest.raises(InputError, match="another tab"):
        other.edit(Edit(kind="exclude", cells=cells))
    assert other.edits == own_run.edits
    own_run.path.chmod(0o555)
    frozen = haplolens.open_run(own_run.path)
    assert frozen.read_only
    assert frozen.cells["curated"].sum() == len(cells)
    with pytest.raises(InputError, match="read-only"):
        frozen.undo()
    own_run.path.chmod(0o755)


def test_an_edit_against_a_replaced_result_is_refused(own_run):
    other, cells = haplolens.open_run(own_run.path), members(own_run, "Clone1")
    assert len(other.cells)
    own_run.rerun(Settings(min_clone_size=30), Work())
    with pytest.raises(InputError, match="another tab"):
        other.edit(Edit(kind="accept", cells=cells))


def test_the_queue_leads_with_wrong_groups_and_its_advice_mends_them(own_run):
    right = own_run.cells["ploidy"]
    own_run.rerun(Settings(max_ploidy=3), Work())
    item = review_queue(own_run.result)[0]
    assert "outside the range" in item.reason
    seen = review(own_run.result, own_run.automatic, item.cells)
    present, rival = seen.candidates[:2]
    assert (present.ploidy, rival.ploidy) == (item.ploidy, item.suggestion)
    assert rival.ploidy == pytest.approx(2 * seen.chosen, rel=0.1)
    assert "needs odd copy numbers" in rival.evidence
    assert candidate_at(own_run.result, item.cells, 4.2).ploidy == rival.ploidy
    for item in review_queue(own_run.result):
        if item.suggestion:
            own_run.edit(Edit(kind="ploidy", cells=tuple(own_run.cells["cell"][item.cells]), value=item.suggestion))
    assert (np.abs(own_run.cells["ploidy"] / right - 1) < 0.1).mean() > 0.95


def test_an_accepted_ploidy_outlives_a_rerun_and_changes_nothing_before_it(own_run):
    cells, before = members(own_run, "Clone1"), own_run.copies
    accepted = ploidy_of(own_run, cells)
    own_run.edit(Edit(kind="accept", cells=cells))
    assert np.array_equal(own_run.copies, before)
    rerun = haplolens.run(own_run.path, own_run.path, max_ploidy=3, progress=False)
    assert np.nanmax(rerun.automatic.ploidy) < 3.3 < accepted.min()
    assert ploidy_of(rerun, cells) == pytest.approx(accepted, abs=0.15)


def test_an_acceptance_of_format_1_only_marks_its_cells(own_run):
    cells = members(own_run, "Clone1")
    log = {"edits": [{"kind": "accept", "cells": cells, "values": [], "time": "2026-01-01"}], "undone": []}
    (own_run.path / "curation.json").write_text(json.dumps({"revision": 1, "content": log}))
    rerun = haplolens.run(own_run.path, own_run.path, max_ploidy=3, progress=False)
    assert np.array_equal(rerun.copies, rerun.automatic.calls.copies)
    assert rerun.cells["curated"].sum() == len(cells)


def test_merging_excluding_or_splitting_hides_no_wrong_ploidy_from_the_queue(own_run):
    right = own_run.cells["ploidy"]
    own_run.rerun(Settings(max_ploidy=3), Work())
    wrong = tuple(own_run.cells["cell"][(own_run.cells["clone"] == "Clone2") & (right > 3)])
    own_run.edit(Edit(kind="merge", cells=members(own_run, "Normal") + wrong))
    for kind in ("exclude", "restore", "split"):
        own_run.edit(
            Edit(kind=kind, cells=members(own_run, "Clone1")[:9] if kind != "restore" else own_run.edits[-1].cells)
        )
    advised = pd.Series(np.nan, own_run.cells["cell"])
    for item in review_queue(own_run.result):
        advised.iloc[item.cells] = item.suggestion or np.nan
    assert (advised[[*wrong, *own_run.edits[-1].cells]] > 3).all()
    assert advised[right.to_numpy() < 2.2].isna().all()


def test_a_run_made_from_a_run_keeps_an_edit_that_was_made_twice(own_run, tmp_path):
    for kind in ("exclude", "restore", "exclude"):
        own_run.edit(Edit(kind=kind, cells=own_run.cells["cell"][:3], time="the same second"))
        for _ in range(2):
            copy = haplolens.run(own_run.path, tmp_path / "copy", edits=own_run.path, progress=False)
            assert copy.edits == own_run.edits
    assert copy.cells["excluded"].sum() == 3


def test_a_sheet_of_ploidies_that_returns_after_another_is_applied_again(own_run, tmp_path):
    cells = members(own_run, "Normal")
    for ploidy in (4, 6, 4):
        (tmp_path / "flow.csv").write_text("cell,ploidy\n" + "".join(f"{cell},{ploidy}\n" for cell in cells))
        run = haplolens.run(own_run.path, own_run.path, ploidies=tmp_path / "flow.csv", progress=False)
        assert np.median(ploidy_of(run, cells)) == ploidy


def test_a_replay_that_a_rerun_overtakes_is_not_taken_for_its_result(own_run, monkeypatch):
    own_run.edit(Edit(kind="exclude", cells=own_run.cells["cell"][:3]))
    shutil.rmtree(own_run.path / "checkpoints")
    run, apply_edit = haplolens.open_run(own_run.path), replay.apply_edit

    def overtaken(*arguments):
        monkeypatch.setattr(replay, "apply_edit", apply_edit)
        run.rerun(Settings(bin_size=10_000_000), Work())
        return apply_edit(*arguments)

    monkeypatch.setattr(replay, "apply_edit", overtaken)
    assert len(run.result.bins) > 600 > 320 > len(run.result.bins)
    assert run.cells["excluded"].sum() == 3


def test_the_exported_log_marks_what_was_skipped(own_run, tmp_path):
    weakest = own_run.cells.sort_values("reads").iloc[0]
    own_run.edit(Edit(kind="exclude", cells=members(own_run, "Clone1")[:2]))
    own_run.edit(Edit(kind="normal", cells=(weakest["cell"],)))
    own_run.rerun(Settings(min_reads=weakest["reads"] + 1), Work())
    own_run.export(tmp_path / "out")
    skipped = pd.read_csv(tmp_path / "out/curation.tsv", sep="\t")["skipped"]
    assert pd.isna(skipped[0]) and "None of this edit's cells is called" in skipped[1]
