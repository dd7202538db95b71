"""On a run with dozens of clones, the page, its edits, the export and the report all mean the same clones."""

import numpy as np
import pandas as pd
import pytest

import haplolens
from haplolens.cells.clones.hierarchy import FINEST, levels_by_count
from haplolens.cells.export.tables import clone_table
from haplolens.cells.settings import Settings
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work
from haplolens_app.cells.figures.events import event_table
from haplolens_app.cells.report import reported, slides
from haplolens_app.page.parts import Text
from haplolens_app.report import slides_of
from pages import opened, view


def clones_in(table):
    return {name: frozenset(cells) for name, cells in table.groupby("clone")["cell"] if name != "None"}


def choose(store, name):
    store.select(store.drawn.members([store.drawn.result.clones.names.index(name)]))
    return frozenset(store.drawn.names[store.cells])


def assert_all_agree(shell, folder):
    """The export is made by a newly opened run, and the report's first slide as `haplolens report` makes it."""
    store, stored = shell.store, haplolens.open_run(shell.store.run.path)
    shown, genes = store.drawn.result, view(shell, "Genes")._table
    stored.export(folder)
    stored.export(folder, "seg")

    def exported(name):
        return pd.read_csv(folder / f"{name}.tsv", sep="\t", keep_default_na=False, dtype={"chromosome": str})

    assert clones_in(exported("cells")) == clones_in(shown.cells)
    assert np.array_equal(stored.copies, shown.calls.copies)
    for segment in exported("clone_segments").itertuples():
        inside = shown.bins.overlapping(segment.chromosome, segment.start, segment.end) & shown.evidence.usable
        assert (shown.clones.copies[shown.clones.names.index(segment.clone), inside] == (segment.a, segment.b)).all()
    events, listed = exported("events"), event_table(store.drawn)
    assert (
        events["name"].tolist() == listed["Event"].str.rstrip("?").tolist()
        and events["node"].tolist() == listed["Branch"].tolist()
    )
    assert events["cells"].tolist() == [int(text.split()[0]) for text in listed["Cells"]]
    assert set(genes["clone"]) <= set(shown.clones.names)
    summary = next(slides(reported(stored))).table
    assert dict(summary[["Clone", "Cells"]].values) == dict(clone_table(shown)[["clone", "cells"]].values)
    queued = {item.title.removeprefix("Part of ").split(" and ")[0] for item in view(shell, "Ploidy")._queue.items}
    assert {name for name in queued if not name[0].isdigit()} <= {*shown.clones.names, *shown.evidence.cells}


@pytest.mark.parametrize("seed", range(2))
def test_random_sequences_of_gestures(crowded_run, tmp_path, seed):
    rng, shell = np.random.default_rng(seed), opened(crowded_run)
    store, tab = shell.store, view(shell, "Ploidy")
    assert len(crowded_run.result.clones.names) > 24
    store.choose_level(8)
    steps = ["rename", "recolour", "merge", "split", "exclude", "restore", "halve", "double", "accept", "normal"]
    steps += ["level", "level", "level", "undo", "undo", "redo", "rerun", "mask"]
    for number, step in enumerate(rng.permutation(steps)):
        view(shell, "Ploidy")
        before, clones = store.drawn.result, store.drawn.result.clones
        cells = store.drawn.members(rng.choice(np.flatnonzero(~clones.normal), 1 + (step == "merge"), replace=False))
        if step in ("split", "exclude", "normal") or (step in ("halve", "double") and rng.random() < 0.5):
            cells = cells[: max(len(cells) // 3, 1)]
        store.select(np.flatnonzero(before.excluded) if step == "restore" and before.excluded.any() else cells, [3, 40])
        selected, count = np.isin(np.arange(len(before.samples)), store.cells), len(crowded_run.edits)
        if step == "level":
            store.choose_level(rng.choice([level for n, level in levels_by_count(before).items() if n > 2]).item())
        elif step in ("undo", "redo"):
            tab._log.step(step)
        elif step == "rerun":
            settings = Settings(bin_size=15_000_000, min_clone_size=4)
            store.change("", lambda work, settings=settings: crowded_run.rerun(settings, work))
        else:
            if step == "rename":
                tab._edits._rename(f"Named {number}")
            elif step == "recolour":
                tab._edits._apply("recolour", tab._edits._clone(), text="#123456")
            elif step in ("halve", "double"):
                ploidy = np.median(before.calls.scale[cells]) * (2 if step == "double" else 0.5)
                tab._apply(tab._edit("ploidy", value=float(np.clip(ploidy, 1.2, 8))))
            elif step == "accept":
                tab._clicked("Accept", False)
            else:
                tab._edits._clicked(step, False)
            assert len(crowded_run.edits) == count + 1, shell.session.message
            after = store.drawn.result
            usable = after.evidence.usable
            assert np.array_equal(after.calls.copies[~selected][:, usable], before.calls.copies[~selected][:, usable])
            assert after.cells["clone"][~selected].equals(before.cells["clone"][~selected]), step
            assert np.array_equal(after.excluded[~selected], before.excluded[~selected])
            assert (store.drawn.cell_colours == np.r_[clones.colours, ["#b8bcc2"]][clones.of_cell])[~selected].all()
            if step in ("rename", "merge", "split"):
                assert frozenset(before.cells["cell"][selected]) in clones_in(after.cells).values()
        assert_all_agree(shell, tmp_path / "out")


def test_the_level_is_stored_once_it_is_moved_and_the_page_says_so_until_then(crowded_run):
    shell, finest = opened(crowded_run), crowded_run.result.clones.names
    store = shell.store
    slider = view(shell, "Genes").level
    assert len(store.drawn.result.clones.names) == 9 and "8 tumour clones" in shell._bar.html
    assert f"Exports hold {len(finest) - 1}" in slider._words.html
    assert haplolens.open_run(crowded_run.path).result.clones.names == finest
    kept = store.snapshot()
    slider._moved(3)
    assert len(haplolens.open_run(crowded_run.path).clones) == 4 and "Exports hold" not in slider._words.html
    assert "3 tumour clones" in shell._bar.html
    store.restore(kept)
    view(shell, "Genes")
    assert len(store.drawn.result.clones.names) == 9 and "Exports hold 3" in slider._words.html
    slider._moved(len(finest) - 1)
    assert haplolens.open_run(crowded_run.path).level == FINEST
    assert opened(haplolens.open_run(crowded_run.path)).store.drawn.result.clones.names == finest


def test_a_group_is_renamed_and_merged_as_itself_and_the_log_names_it(crowded_run):
    shell = opened(crowded_run)
    store, panel, fine = shell.store, view(shell, "Ploidy")._edits, clones_in(crowded_run.cells)
    first, second = [name for name in store.drawn.result.clones.names if name.startswith("Group")][:2]
    cells = choose(store, first)
    assert panel._name.text == first
    panel._rename("Resistant")
    assert clones_in(store.drawn.result.cells)["Resistant"] == cells and clones_in(crowded_run.cells) == fine
    assert crowded_run.edits[0].describe() == f"Renamed {first} ({len(cells)} cells) to Resistant"
    with pytest.raises(InputError, match="Another clone or group"):
        crowded_run.edit(Edit(kind="rename", cells=fine["Clone1"], text="Resistant"))
    others = choose(store, second)
    store.select(np.flatnonzero(store.drawn.names.isin(cells)), add=True)
    panel._clicked("merge", False)
    assert cells | others in clones_in(store.drawn.result.cells).values() and len(store.drawn.result.clones.names) == 8
    assert len(haplolens.run(crowded_run.path, crowded_run.path, clones=8, progress=False).clones) == 9


def test_accepting_during_a_preview_saves_the_ploidy_on_show_and_other_edits_wait(crowded_run):
    shell = opened(crowded_run)
    store, tab = shell.store, view(shell, "Ploidy")
    doubled = store.drawn.result.clones.of_cell[np.nanargmax(store.drawn.result.ploidy)]
    store.select(store.drawn.members([doubled]))
    for key in ("Halve", "Preview"):
        tab._clicked(key, False)
    shown = store.drawn.result.ploidy[store.cells]
    cells = store.cells
    view(shell, "Ploidy")._edits.note.write("kept")
    with pytest.raises(InputError, match="A preview is on show"):
        tab._edits._clicked("exclude", False)
    assert tab._edits.note.text == "kept"
    tab._clicked("Accept", False)
    assert np.array_equal(haplolens.open_run(crowded_run.path).cells["ploidy"][cells], shown) and shown.max() < 3
    assert shell.session.question is None and len(crowded_run.edits) == 1


def test_an_edit_refused_for_another_tabs_keeps_its_selection_and_note_and_the_report_has_both(crowded_run):
    one, other = opened(crowded_run), opened(haplolens.open_run(crowded_run.path))
    tab = view(other, "Ploidy")
    tab._queue.step(1)
    cells = other.store.cells
    one.store.apply(Edit(kind="exclude", cells=["cell000"]))
    tab._edits.note.write("by flow")
    tab._clicked("Accept", False)
    assert "another tab" in other.session.message[1]
    assert np.array_equal(other.store.cells, cells) and tab._edits.note.text == "by flow"
    tab._clicked("Accept", False)
    assert [(edit.kind, edit.note) for edit in other.store.run.edits] == [("exclude", ""), ("accept", "by flow")]

    files = []
    one.session.param.watch(lambda event: files.append(event.new), "download")
    view(one, "Present")._report("html")
    assert b"by flow" in files[0][1] and len(one.store.run.edits) == 2


def test_a_mask_is_one_entry_even_over_what_is_masked_already(crowded_run):
    shell = opened(crowded_run)
    store, panel, bins = shell.store, view(shell, "Ploidy")._edits, crowded_run.result.bins
    for names in ("2", "123"):
        store.select(bins=np.flatnonzero(sum(bins.on(name) for name in names)))
        panel._clicked("mask", False)
    assert len(crowded_run.edits) == 2 and not crowded_run.result.evidence.usable[store.bins].any()
    assert crowded_run.edits[1].describe().count(":") == 3
    crowded_run.undo()
    assert crowded_run.result.evidence.usable[bins.on("1") | bins.on("3")].all()


def test_hidden_cells_are_in_no_count_selection_or_download(own_run):
    shell, files = opened(own_run), []
    store, tab = shell.store, view(shell, "Explore")
    flagged = own_run.cells.query("flag != 'ok' and clone != 'None'")["clone"].iloc[0]
    clean = own_run.cells.query("flag == 'ok' and clone == @flagged")
    store.go_to("MYC")
    tab.toolbar._clicked("Hide", False)
    choose(store, flagged)
    shell.session.param.watch(lambda event: files.append(event.new), "download")
    tab.toolbar._clicked("CSV", False)
    header, *rows = files[0][1].decode().splitlines()
    assert len(rows) == len(store.cells) == len(clean) and "MYC copies" in header
    (legend,) = (text.html for text in tab.panel.select(Text) if "Clone (cells)" in text.html)
    assert f"{flagged} ({len(clean)})" in legend


def test_a_deleted_bookmark_can_be_brought_back_and_a_late_click_deletes_no_other(crowded_run):
    shell = opened(crowded_run)
    shell.store.save_bookmarks([{"title": title, "note": "", "view": shell.store.snapshot()} for title in "abc"])
    tab = view(shell, "Present")
    key = tab._list.html.split('data-key="delete ')[2].split('"')[0]
    for _ in range(2):
        tab._clicked(f"delete {key}", False)
    assert [kept["title"] for kept in haplolens.open_run(crowded_run.path).bookmarks] == ["a", "c"]
    tab._clicked("undelete", False)
    assert [kept["title"] for kept in haplolens.open_run(crowded_run.path).bookmarks] == ["a", "b", "c"]
    assert len(slides_of(crowded_run, Work())) > 8
