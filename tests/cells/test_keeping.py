"""A decision stays with what it was made for, and stored work is neither replaced nor misread."""

import json
import resource
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import haplolens
from haplolens import Edit, InputError
from haplolens.cells.curation import replay
from haplolens.cells.settings import Settings
from haplolens.core.files.tables import Table
from haplolens.core.runs.folder import reserved
from haplolens.core.work import Work


def members(run):
    return {name: tuple(cells) for name, cells in run.cells.groupby("clone")["cell"] if name != "None"}


def test_a_name_goes_to_the_clone_that_is_mostly_its_cells_or_the_edit_is_marked(crowded_run):
    before = members(crowded_run)
    for name in ("Clone1", "Clone2", *list(before)[10:16]):
        crowded_run.edit(Edit(kind="rename", cells=before[name][:1], text=f"was {name}"))
    crowded_run.rerun(Settings(clone_distance=0.15), Work())
    after = {name: cells for name, cells in members(crowded_run).items() if name.startswith("was ")}
    assert all(np.isin(cells, before[name[4:]]).mean() > 0.5 for name, cells in after.items())
    marked = {crowded_run.edits[index].text for index in crowded_run.skipped_edits}
    assert marked and marked == {edit.text for edit in crowded_run.edits} - set(after)


def test_finding_the_clones_again_keeps_a_name_and_a_colour_each_without_the_other(crowded_run):
    before = members(crowded_run)
    crowded_run.edit(Edit(kind="recolour", cells=before["Clone2"], text="#123456"))
    crowded_run.edit(Edit(kind="rename", cells=before["Clone3"], text="Mine"))
    crowded_run.edit(Edit(kind="split", cells=before["Clone1"][:5]))
    crowded_run.edit(Edit(kind="rename", cells=before["Clone1"][:5], text="Five"))
    assert "Clone3" not in members(crowded_run)  # a name is never given to other cells
    crowded_run.edit(Edit(kind="regroup"))
    clones = crowded_run.result.clones
    assert (
        clones.colours[clones.names.index("Clone2")] == "#123456" and members(crowded_run)["Mine"] == before["Clone3"]
    )
    assert crowded_run.skipped_edits == {4: "It applies in part. No clone takes over the name or colour of Five."}


def test_opening_and_undoing_replay_nothing_and_give_what_a_replay_gives(crowded_run, monkeypatch):
    clones = members(crowded_run)
    for edit in (
        Edit(kind="ploidy", cells=clones["Clone1"], value=4.2),
        Edit(kind="mask", region=("2", 0, 50_000_000)),
        Edit(kind="normal", cells=clones["Clone1"][:3]),
        Edit(kind="merge", cells=clones["Clone4"] + clones["Clone5"]),
        Edit(kind="ploidy", cells=clones["Clone1"][3:9], value=6),
        Edit(kind="exclude", cells=clones["Clone3"][:2]),
    ):
        crowded_run.edit(edit)
    replayed = shutil.copytree(crowded_run.path, crowded_run.path.with_name("replayed"))
    shutil.rmtree(replayed / "checkpoints")
    slow, states = haplolens.open_run(replayed), []
    while slow.edits:
        states.append((slow.cells, slow.copies, slow.result.calls.confidence, slow.events))
        slow.undo()

    monkeypatch.delattr(replay, "apply_edit")
    for cells, copies, confidence, events in states:
        quick = haplolens.open_run(crowded_run.path)
        assert quick.cells.equals(cells) and quick.events.to_csv() == events.to_csv()
        assert np.array_equal(quick.copies, copies) and np.array_equal(quick.result.calls.confidence, confidence)
        quick.undo()
    for _ in states:
        quick.redo()
    monkeypatch.undo()
    for file in (crowded_run.path / "checkpoints").glob("*/*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert np.array_equal(haplolens.open_run(crowded_run.path).copies, states[0][1])


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


def test_a_flipped_bit_in_any_stored_file_is_noticed(own_run, tmp_path):
    parts = json.loads((own_run.path / "run.json").read_text())["parts"]
    files = [file for name in ("calls", "clones", "counts") for file in (own_run.path / parts[name]).iterdir()]
    for file in files:
        whole = file.read_bytes()
        flip_a_bit(file)
        with pytest.raises(InputError, match="damaged"):
            haplolens.open_run(own_run.path).export(tmp_path / "out")
        file.write_bytes(whole)
    assert len(files) > 10


@pytest.mark.parametrize("part", ["calls", "clones"])
def test_damaged_calls_are_made_again_from_the_counts_as_the_error_says(own_run, part, cli, tmp_path):
    own_run.edit(Edit(kind="exclude", cells=own_run.cells["cell"][:2]))
    flip_a_bit(own_run.path / json.loads((own_run.path / "run.json").read_text())["parts"][part] / "arrays.h5")
    advice = cli("export", own_run.path, "-o", tmp_path / "out").err.split("haplolens ")[-1].split()
    assert "was damaged" in cli(*advice).err
    mended = haplolens.open_run(own_run.path)
    assert np.array_equal(mended.copies, own_run.copies) and mended.cells["excluded"].sum() == 2


@pytest.mark.parametrize(
    "log",
    [
        '{"rev',
        '{"revision": "3", "content": {"edits": [], "undone": []}}',
        '{"revision": 1, "content": {"edits": [{"kind": "rename", "cells": ["a"], "text": 7}], "undone": []}}',
        '{"revision": 1, "content": {"edits": [{"kind": "mask", "region": ["1", 5]}], "undone": []}}',
    ],
)
def test_a_damaged_log_stops_a_run_before_anything_is_replaced(own_run, tumour_run, log, cli):
    (own_run.path / "curation.json").write_text(log)
    before = (own_run.path / "run.json").read_text()
    done = cli("run", tumour_run, "-o", own_run.path)
    assert done.code == 2 and "curation.json" in done.err and (own_run.path / "run.json").read_text() == before


def test_a_second_analysis_into_one_folder_is_refused_and_a_failed_one_leaves_no_folder(tumour_run, tmp_path, cli):
    with reserved(tmp_path / "new/run"):
        done = cli("run", tumour_run, "-o", tmp_path / "new/run")
        assert done.code == 2 and "another analysis" in done.err and (tmp_path / "new/run").is_dir()
    assert not (tmp_path / "new").exists()
    assert cli("run", tumour_run, "-o", tmp_path / "new/run").code == 0


def test_exported_counts_keep_the_samples_of_a_sheet(own_run, tmp_path):
    sheet = own_run.cells[["cell"]].assign(sample=np.resize(["primary", "liver"], len(own_run.cells)))
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    haplolens.run(own_run.path, own_run.path, samples=tmp_path / "sheet.csv", progress=False).export(tmp_path, "counts")
    assert pd.read_csv(tmp_path / "samples.tsv", sep="\t").values.tolist() == sheet.values.tolist()


def test_a_stray_space_far_from_a_workbooks_table_is_no_part_of_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["cell", "sample"])
    book.active.append(["a", "liver"])
    book.active["XFD100000"] = " "
    book.save(tmp_path / "sheet.xlsx")
    table = Table.open(tmp_path / "sheet.xlsx")
    assert (table.top, table.rows) == (("cell", "sample"), (("a", "liver"),))


def test_names_and_notes_read_back_or_are_refused(own_run, tmp_path, cli):
    cells = members(own_run)["Clone1"]
    with pytest.raises(InputError, match="missing value"):
        own_run.edit(Edit(kind="rename", cells=cells, text="NA"))
    own_run.edit(Edit(kind="accept", cells=cells, note="one\rtwo\tthree"))
    own_run.export(tmp_path)
    assert (tmp_path / "curation.tsv").read_text().splitlines()[1].split("\t")[2] == "one two three"
    rows = [("1", 1000 * n, 1000 * n + 1000, cell, 50) for cell in ("a", "b", "c\td") for n in range(9)]
    pd.DataFrame(rows, columns=["chr", "start", "end", "cell", "reads"]).to_csv(tmp_path / "reads.csv", index=False)
    assert "has a tab" in cli("run", tmp_path / "reads.csv", "-o", tmp_path / "tabbed").err


def test_a_ploidy_that_is_infinite_is_noted(own_run, tmp_path, cli):
    first, second = own_run.cells["cell"][:2]
    (tmp_path / "flow.csv").write_text(f"cell,ploidy\n{first},inf\n{second},2\n")
    done = cli("run", own_run.path, "-o", own_run.path, "--ploidies", tmp_path / "flow.csv")
    assert f"no finite ploidy for {first}" in done.err


@pytest.mark.parametrize("absent", ["chr", "start", "end", "cell", "reads"])
def test_a_count_table_that_lacks_a_column_is_told_which(absent, tmp_path, cli):
    rows = [("chr1", 1000 * n, 1000 * n + 1000, cell, 50) for cell in "ab" for n in range(9)]
    table = pd.DataFrame(rows, columns=["chr", "start", "end", "cell", "reads"]).drop(columns=absent)
    table.to_csv(tmp_path / "reads.csv", index=False)
    said = cli("run", tmp_path / "reads.csv", "-o", tmp_path / "run").err
    assert f"no column {absent}" in said or f"lacks the column `{absent}`" in said


def test_anndata_on_a_full_disk_is_one_clear_error(own_run, tmp_path):
    command = [sys.executable, "-B", "-c", "from haplolens_app.cli import main; main()", "export", own_run.path]
    done = subprocess.run(
        [*command, "--format", "anndata", "-o", tmp_path / "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and "Free some space" in done.stderr
    assert not list((tmp_path / "out").iterdir())


def test_a_run_that_the_second_release_curated_opens_as_it_did_then(tmp_path):
    """The table beside the fixture is what commit 1215ecc gave."""
    stored = Path(__file__).parents[1] / "fixtures/cells-run-1-curated"
    run = haplolens.open_run(shutil.copytree(stored, tmp_path / "run"))
    then, now = pd.read_csv(stored.with_suffix(".tsv"), sep="\t", keep_default_na=False), run.cells
    assert [zlib.crc32(cell.tobytes()) for cell in run.automatic.calls.copies] == then["automatic_calls"].tolist()
    assert (
        now[["clone", "excluded", "curated"]].values.tolist() == then[["clone", "excluded", "curated"]].values.tolist()
    )
    assert now["ploidy"].tolist() == pytest.approx(pd.to_numeric(then["ploidy"]).tolist(), rel=0.02, nan_ok=True)
    assert run.skipped_edits == {} and "#123456" in run.result.clones.colours
    assert "Resistant group" in run.at_level(8).result.clones.names
    assert run.bookmarks[0]["title"] == "Four groups"
    assert ["called at it by this version" in note for note in run.notes_on_edits] == [True, False]
    assert "The reads contradict" in run.notes_on_edits[1]
    assert sorted(path.name for path in run.path.iterdir()) == sorted(path.name for path in stored.iterdir())
