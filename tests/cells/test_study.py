"""Subsets, cohorts, two runs of the same cells, and decisions that outlive a run."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import haplolens
from handmade_cells import genome, result_of, sequenced
from haplolens import Edit, InputError
from haplolens.cells.cohort.summary import summarise
from haplolens.cells.cohort.tables import Cohort
from haplolens.cells.creation import create_run
from haplolens.cells.curation.changes import adjusted_rand_index, changes
from haplolens.cells.loading import Loaded
from haplolens.core.work import Work

EXAMPLES = Path(__file__).parents[2] / "examples"
# Of ten autosomes and X, all of one length.
DIPLOID = genome(("3", 1, 0), ("7", 2, 1), ("9", 2, 0))
DOUBLED = genome(("3", 2, 1), ("5", 2, 0), ("2", 3, 2), base=2)


def table(path):
    return pd.read_csv(path, sep="\t", dtype={"chromosome": str})


@pytest.fixture(scope="module")
def patients(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    inputs = {
        "diploid": (sequenced((genome(), 10), (DIPLOID, 15), (DIPLOID + genome(("1", 1, 0), base=0), 5))[0], {}),
        "doubled": (sequenced((DOUBLED, 12))[0], {"bin_size": 10_000_000}),
        "depth": (sequenced((genome(), 8), (DIPLOID, 8), alleles=False)[0], {}),
    }
    return [
        create_run(folder / name, Loaded(counts), settings, Work()).path for name, (counts, settings) in inputs.items()
    ]


def test_a_cohort_has_the_frequencies_worked_out_by_hand(cli, patients, tmp_path):
    assert cli("cohort", *patients, "-o", tmp_path).code == 0
    runs, frequencies = table(tmp_path / "runs.tsv"), table(tmp_path / "frequencies.tsv")
    assert runs[["run", "cells", "tumour_cells", "clones", "doubled"]].values.tolist() == [
        ["diploid", 30, 20, 2, False],
        ["doubled", 12, 12, 1, True],
        ["depth", 16, 8, 1, False],
    ]
    assert runs["genome_altered"].tolist() == pytest.approx([2.25 / 11, 3 / 11, 2 / 11], abs=0.003)
    assert runs["genome_loh"].tolist() == pytest.approx([2 / 11, 1 / 11, np.nan], abs=0.003, nan_ok=True)
    found = frequencies.groupby("chromosome")[["gain", "loss", "loh"]].median()
    expected = {"1": (1 / 12, 0, 0), "3": (0, 1, 1 / 2), "5": (0, 1 / 3, 1 / 2), "7": (2 / 3, 0, 0), "8": (0, 0, 0)}
    assert found.loc[list(expected)].to_numpy() == pytest.approx(np.array(list(expected.values())), abs=1e-5)
    assert "Y" not in found.index and "doubled" in (tmp_path / "cohort.html").read_text()


def test_a_cohorts_genes_are_the_clones_weighted_by_their_cells(own_run, tmp_path):
    own_run.export(tmp_path)
    clones = own_run.clones.query("not normal").set_index("clone")
    tp53 = table(tmp_path / "genes.tsv").query("gene == 'TP53'").set_index("clone").loc[clones.index]
    (row,) = Cohort.read([own_run.path], Work()).genes.query("gene == 'TP53'").itertuples()
    assert row.total == pytest.approx(np.average(tp53["total"], weights=clones["cells"]))
    assert row.loss == pytest.approx(np.average(tp53["total"] < 2 * 2 ** clones["doublings"], weights=clones["cells"]))
    assert row.loh == 1


def test_two_builds_and_a_repeated_run_are_refused(patients):
    first, second = map(summarise, patients[:2])
    with pytest.raises(InputError, match=r"hg38.*hg19"):
        Cohort([replace(first, build="hg19"), replace(second, build="hg38")])
    with pytest.raises(InputError, match="twice"):
        Cohort([first, second, first])


def test_exports_give_shares_rows_colours_and_notes(patients, tmp_path):
    run = haplolens.open_run(patients[2])
    run.export(tmp_path)
    cells, clones = table(tmp_path / "cells.tsv"), table(tmp_path / "clones.tsv").set_index("clone")
    assert cells["genome_altered"].tolist() == pytest.approx([0] * 8 + [2 / 11] * 8, abs=0.005)
    assert clones["genome_altered"][["Normal", "Clone1"]].tolist() == pytest.approx([0, 2 / 11], abs=1e-5)
    assert cells["genome_loh"].isna().all() and sorted(cells["heatmap_row"]) == list(range(1, 17))
    assert list(cells.sort_values("heatmap_row")["clone"].unique()) == sorted(clones.index, key=run.tree.index)
    assert table(tmp_path / "colours.tsv")["colour"].tolist() == list(run.result.clones.colours)
    assert table(tmp_path / "notes.tsv").query("level == 'warning'")["text"].str.contains("no allele counts").any()


def test_a_subset_has_the_calls_of_its_own_table_and_the_edits_of_its_cells(patients, tmp_path):
    whole = haplolens.open_run(shutil.copytree(patients[0], tmp_path / "whole"))
    whole.edit(Edit(kind="exclude", cells=["cell011", "cell029"]))
    whole.edit(Edit(kind="exclude", cells=["cell028"]))
    (tmp_path / "list.txt").write_text("\n".join([*whole.cells["cell"][:25], "nobody"]))
    part = haplolens.run(whole.path, tmp_path / "part", cells=tmp_path / "list.txt", progress=False)
    assert np.array_equal(part.total, result_of(whole.counts.of_cells(np.arange(25))).calls.total)
    assert [edit.cells for edit in part.edits] == [("cell011",)] and not part.skipped_edits
    with pytest.raises(InputError, match="cannot replace"):
        haplolens.run(whole.path, whole.path, cells=tmp_path / "list.txt", progress=False)
    assert len(haplolens.open_run(whole.path).cells) == 30


def test_a_sample_is_analysed_alone(cli, patients, tmp_path):
    (sheet := tmp_path / "s.tsv").write_text("".join(f"cell{i:03}\t{'abc'[i % 3]}\n" for i in range(30)))
    assert cli("run", patients[0], "--samples", sheet, "--sample", "a", "--sample", "c", "-o", tmp_path / "r").code == 0
    assert haplolens.open_run(tmp_path / "r").cells["sample"].tolist() == ["a", "c"] * 10
    assert "The samples are a, c" in cli("run", tmp_path / "r", "--sample", "b", "-o", tmp_path / "none").err


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=2, max_size=20))
def test_the_adjusted_rand_index_is_that_of_the_pairs(labels):
    pairs = np.array([(a[0] == b[0], a[1] == b[1]) for a, b in combinations(labels, 2)])
    both, first, second, neither = ((pairs == kind).all(axis=1).sum() for kind in ((1, 1), (1, 0), (0, 1), (0, 0)))
    scale = (both + first) * (first + neither) + (both + second) * (second + neither)
    expected = 2 * (both * neither - first * second) / scale if scale else 1
    assert adjusted_rand_index(pd.crosstab(*np.transpose(labels)).to_numpy()) == pytest.approx(expected)


def test_two_runs_are_matched_by_cell_and_place_and_lost_calls_are_counted():
    counts = sequenced((genome(), 10), (DIPLOID, 10))[0]
    other = sequenced((genome(), 10), (genome(("3", 1, 0), ("7", 2, 2)), 10))[0]
    other.depth[5] //= 1000
    other = replace(other, bins=replace(other.bins, names=tuple(f"chr{name}" for name in other.bins.names)))
    found = changes(result_of(counts), result_of(other.of_cells(np.arange(2, 20)), bin_size=10_000_000))
    assert np.flatnonzero(found.lost).tolist() == [3] and found.absent == 2 and not found.gained.any()
    assert (found.same_ploidy, found.same_clones) == (1, 1)
    # 10 of 17 cells differ in the total of one chromosome of 11, and in the split of another. Y has no copy.
    assert found.same_total == pytest.approx(1 - 10 / 17 / 11, abs=0.003)
    assert found.same_alleles == pytest.approx(1 - 20 / 17 / 11, abs=0.005)


def test_decisions_outlive_the_run_folder(patients, tmp_path):
    def made():
        return haplolens.run(patients[0], tmp_path / "run", curation=file, progress=False)

    file = tmp_path / "decisions/p.json"
    run = made()
    run.edit(Edit(kind="exclude", cells=["cell011"]))
    run.save_level(1)
    run.save_bookmarks([{"title": "mine", "note": "", "view": {}}])
    saved = file.stat().st_mtime_ns
    shutil.rmtree(run.path)
    for run in (made(), made()):
        assert (run.cells["excluded"].sum(), len(run.edits), run.level, len(run.bookmarks)) == (1, 1, 1, 1)
    assert file.stat().st_mtime_ns == saved
    file.unlink()
    alone = haplolens.open_run(run.path)
    assert len(alone.edits) == 1 and "is missing" in alone.notes_on_edits[0]


def test_a_file_that_is_no_curation_file_is_left_alone(patients, tmp_path):
    (file := tmp_path / "other.json").write_text(json.dumps({"content": 5}))
    with pytest.raises(InputError, match="not a valid curation log"):
        haplolens.run(patients[0], tmp_path / "run", curation=file, progress=False)
    assert json.loads(file.read_text()) == {"content": 5} and not (tmp_path / "run").exists()


def program(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed"), os.environ | {"PATH": path}


def test_snakemake_follows_an_edit_and_keeps_it(patients, tmp_path):
    snakemake, environment = program("snakemake")

    def made():
        command = [snakemake, "--cores", "1", "--snakefile", EXAMPLES / "Snakefile", "tables/p"]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
        return haplolens.open_run(tmp_path / "runs/p").stamp, table(tmp_path / "tables/p/cells.tsv")["excluded"].sum()

    haplolens.open_run(patients[0]).export(tmp_path / "counts/p", "counts")
    first, _ = made()
    haplolens.open_run(tmp_path / "runs/p").edit(Edit(kind="exclude", cells=["cell011"]))
    assert made() == (first, 1)
    with (tmp_path / "counts/p/rdr.tsv").open("a") as file:  # Snakemake 9 judges a file under 1 MB by its checksum
        file.write("\n")
    second, excluded = made()
    assert second != first and excluded == 1


def test_r_reads_every_table_and_draws_the_heatmap(own_run, tmp_path):
    rscript, _ = program("Rscript")
    clone = own_run.cells.query("clone == 'Clone1'")["cell"]
    own_run.edit(Edit(kind="rename", cells=clone, text="left_one #1"))
    own_run.export(tmp_path / "out")
    command = [rscript, EXAMPLES / "heatmap.R", tmp_path / "out", tmp_path / "heatmap.pdf"]
    said = subprocess.run(command, check=True, capture_output=True, text=True)
    tables, curated = len(list((tmp_path / "out").glob("*.tsv"))), own_run.cells["curated"].sum()
    copies = own_run.total.clip(min=0).sum()
    assert said.stdout == f"{tables} tables; 160 cells, of which {curated} are curated; {copies} copies in all\n"
    assert not said.stderr
