"""The tabs without a browser: state is set through parameters and the views' own handlers."""

import re
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from browser import HOSTILE
from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded, load
from haplolens.cells.run import Run
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import Edit
from haplolens.core.work import Work
from haplolens.plot.colours import NO_VALUE
from haplolens.plot.layers import LAYERS, layer_codes
from haplolens_app.cells.figures.events import ranked_events
from haplolens_app.cells.figures.heatmap import heatmap_image
from haplolens_app.cells.figures.margin import Margin
from haplolens_app.cells.figures.scene import DrawnResult, Scene
from haplolens_app.cells.figures.tree import TreePicture
from haplolens_app.charts import shading
from haplolens_app.charts.spec import Labels, Points
from haplolens_app.charts.static import render
from haplolens_app.report import report, slides_of
from pages import opened, view


@pytest.mark.parametrize("oddity", ["depth only", "no clones", "one cell", "uncalled cells"])
def test_every_tab_layer_and_slide_copes_with(oddity, own_run, tmp_path):
    counts, settings = own_run.counts, {}
    if oddity == "no clones":
        settings = {"min_clone_size": 1000}
    elif oddity == "uncalled cells":
        settings = {"min_reads": int(np.median(counts.reads))}
    else:
        kept = slice(1 if oddity == "one cell" else 40)
        counts = replace(
            counts, cells=counts.cells[kept], depth=counts.depth[kept], alleles=None, samples=None, snvs=None
        )
    run = create_run(tmp_path / "odd", Loaded(counts), settings, Work())
    shell = opened(run)
    store = shell.store
    for layer in view(shell, "Explore").toolbar._layers().values():
        store.layer = layer
    for order in store.drawn.orders:
        store.order = order
    store.param.update(hide_flagged=True, order="tree")
    store.select([run.result.evidence.reads.argmin()], [3, 4])
    store.go_to("myc")
    for tab in ("Explore", "Ploidy", "Evolution", "Genes", "Data"):
        assert view(shell, tab).figures()
        store.save_bookmarks([*store.bookmarks, {"title": tab, "note": "", "view": store.snapshot()}])
    assert shell.session.message is None
    run.rerun(replace(run.settings, max_ploidy=3), Work())
    assert view(shell, "Changes").figures()
    assert shell.session.message is None
    assert len(slides_of(run, Work())) > 8
    if oddity == "one cell":  # drawing every slide takes long, and this one has the emptiest
        assert report(run, "html", Work()).count(b"<section") > 8


def test_a_pixel_of_many_cells_shows_a_state_that_one_of_them_has(own_run):
    shading.prepare()
    drawn = DrawnResult(own_run.result)
    for layer in ("total", "haplotype"):
        image = heatmap_image(drawn, Scene(layer=layer), (200, 25))
        codes = layer_codes(drawn.result, layer, "cell", drawn.rows("tree")[::-1], np.arange(len(drawn.result.bins)))
        assert (image.codes != image.exact).any()
        for row, pixels in enumerate(image.codes):
            assert set(pixels) <= {*codes[6 * row : 6 * row + 6].ravel(), NO_VALUE}
        assert set(LAYERS[layer][1].palette[image.codes].ravel()) <= {
            c for _, c in LAYERS[layer][1].legend(codes).entries
        }


def test_dense_points_are_shaded_where_they_lie():
    shading.prepare_points()
    image = shading.shade_points(Points([0.1, 0.9], [0.2, 0.8], ["#ff0000", "#0000ff"]), (0, 1), (0, 1), (24, 24))
    assert {image.palette[image.codes[at]]: at for at in zip(*image.codes.nonzero(), strict=True)} == {
        "#ff0000": (2, 1),
        "#0000ff": (8, 9),
    }


def test_one_selected_cell_shows_in_the_strip_however_few_the_pixels(own_run):
    drawn = DrawnResult(own_run.result)
    for row in (0, 77, 149):
        margin = Margin(drawn, Scene(cells=drawn.rows("tree")[[row]]), 10)
        strip = margin.chart.marks[len(margin.strips) - 1]
        marked = np.flatnonzero(np.array(strip.states)[strip.codes[::-1]] == "Selection: selected")
        assert marked.tolist() == [row // 15]


def test_a_bookmark_outlives_a_rerun_at_another_bin_size(own_run):
    shell = opened(own_run)
    store = shell.store
    store.go_to("17p")
    store.select([5, 9], np.flatnonzero(own_run.result.bins.overlapping("chr17", 0, 20_000_000)))
    store.param.update(layer="loh", order="reads")
    kept, window = store.snapshot(), store.genome
    store.change("", lambda work: own_run.rerun(replace(own_run.settings, bin_size=10_000_000), work))
    store.restore({})
    store.restore(kept)
    assert (store.layer, store.order, store.cells.tolist()) == ("loh", "reads", [5, 9])
    assert store.genome == pytest.approx(window)
    assert store.drawn.ruler.regions(store.bins) == [("chr17", 0, 20_000_000)]


@pytest.mark.parametrize("size", [(300, 120), (800, 320), (1500, 700)])
@pytest.mark.parametrize("to_scale", [False, True])
def test_the_trees_labels_are_whole_apart_and_account_for_every_event(tumour, size, to_scale):
    drawn = DrawnResult(Run.open(tumour).result)
    picture = TreePicture(drawn, size, None, to_scale)
    texts = next(mark.text for mark in picture.chart.marks if isinstance(mark, Labels))
    for node in {label[3] for label in picture.events}:
        names = {event.row: event.names for event in ranked_events(drawn, node)}
        own = [(label[4], text) for label, text in zip(picture.events, texts, strict=True) if label[3] == node]
        assert all(text in names[row] for row, text in own if row >= 0)
        assert sum(1 if row >= 0 else int(text.split()[0].rstrip("?")) for row, text in own) == len(names)
    for one, other in combinations(picture.events, 2):
        assert one[1] <= other[0] or other[1] <= one[0] or abs(one[2] - other[2]) > 0.8 * picture.line
    trunk = ranked_events(drawn, drawn.evolution.tree.names.index("trunk"))
    assert [event.names[0] for event in trunk[:2]] == ["Genome doubling", "17p LOH (TP53)"]


def test_a_bookmark_says_when_its_clones_have_changed_and_stands_first_in_a_short_pdf(own_run):
    store = opened(own_run).store
    store.save_bookmarks([{"title": f"View {n}", "note": "", "view": store.snapshot()} for n in range(3)])
    assert [(slide.title, slide.note) for slide in slides_of(own_run, Work())[1:3]] == [("View 0", ""), ("View 1", "")]
    own_run.edit(Edit(kind="exclude", cells=own_run.cells.query("clone == 'Clone2'")["cell"]))
    assert "clones have changed" in slides_of(own_run, Work())[1].note
    assert 10 <= len(re.findall(rb"/Type /Page\b", report(own_run, "pdf", Work()))) <= 12


@pytest.mark.parametrize(
    "query",
    [
        "tab=Nowhere&layer=x&order=7",
        "level=-3&genome=[1]",
        "rows=[9,1e9]&gene=<b>",
        "genes=5&selected_clones=x",
        "section=[]",
    ],
)
def test_an_address_that_makes_no_sense_opens_the_run_as_usual(own_run, query):
    shell = opened(own_run)
    shell._visit(f"run=tumour&{query}")
    assert shell.store.tab == "Explore" and view(shell, "Evolution").figures() and view(shell, "Genes").figures()
    assert shell.session.message is None or "does not fit" in shell.session.message[1]
    with pytest.raises(InputError, match="outside the data folder"):
        shell._visit("run=../elsewhere")


def test_a_figure_has_the_size_that_was_asked_for(own_run):
    sheet = view(opened(own_run), "Genes").figures()["Gene"]()
    for size, points in (((17, None), (482, 271)), ((10, 20), (283, 567))):
        found = re.search(rb'width="([\d.]+)pt" height="([\d.]+)pt"', render(sheet, "svg", centimetres=size))
        assert tuple(round(float(side)) for side in found.groups()) == points


def test_messages_name_the_pages_controls_and_a_typed_ploidy_says_why_it_moved(own_run):
    shell = opened(own_run)
    shell.session.tell("Widen it with --max-ploidy. --normal-cells helps, as in a--b.tsv.")
    assert (
        shell.session.message[1]
        == "Widen it with the setting “Max ploidy”. The command line's --normal-cells helps, as in a--b.tsv."
    )
    tab = view(shell, "Ploidy")
    tab._sample.value = "All samples"
    assert "Normal" not in set(own_run.cells["clone"][shell.store.cells]) and len(shell.store.cells) > 50
    tab._typed(f"{1.06 * own_run.cells['ploidy'][shell.store.cells].median():.2f}")
    assert "at which depth sits on whole copy numbers" in tab._heading.html


def test_a_cancelled_rerun_leaves_the_result_on_show(own_run):
    shell = opened(own_run)
    before = shell.store.drawn

    def rerun(work):
        shell.session.cancel()
        own_run.rerun(replace(own_run.settings, bin_size=10_000_000), work)

    shell.store.change("", rerun)
    assert shell.store.drawn is before
    assert "Cancelled" in shell._status.html
    assert Run.open(own_run.path).settings.bin_size is None


def test_every_way_to_decide_a_ploidy(own_run, tmp_path):
    shell = opened(own_run)
    store, tab = shell.store, view(shell, "Ploidy")
    normal = np.flatnonzero(own_run.cells["clone"] == "Normal")

    def ploidy_after(decide):
        store.select(normal)
        decide()
        tab.keys["Enter"]()
        return np.median(own_run.result.ploidy[normal])

    assert ploidy_after(lambda: tab._clicked("Double", False)) == pytest.approx(4, abs=0.1)
    assert ploidy_after(lambda: tab._clicked(f"use {tab._cards.shown[1].ploidy}", False)) == pytest.approx(2, abs=0.1)
    tab._region.text, tab._state.text = "5Q", "3|3"
    assert ploidy_after(tab._anchor) == pytest.approx(6, abs=0.1)
    (tmp_path / "flow.csv").write_text("cell,ploidy\n" + "".join(f"{cell},2\n" for cell in store.drawn.names[normal]))
    tab._load([tmp_path / "flow.csv"])
    assert len(own_run.edits) == 3
    shell._status_clicked("answer Apply", False)
    assert np.median(own_run.result.ploidy[normal]) == pytest.approx(2, abs=0.1)

    view(shell, "Ploidy").keys["n"]()
    first = store.cells
    tab.keys["a"]()
    assert own_run.result.curated[first].all()
    assert not np.isin(store.cells, first).any()
    with pytest.raises(InputError, match="No called cell"):
        store.select(())
        tab._clicked("Accept", False)


def test_edits_of_cells_bins_and_clones(own_run):
    shell = opened(own_run)
    store, panel = shell.store, view(shell, "Ploidy")._edits
    names = own_run.result.clones.names
    store.select(store.drawn.members([names.index("Clone1"), names.index("Clone2")])[::2], [10, 11, 200])
    panel._clicked("merge", False)
    assert len(store.drawn.result.clones.names) == len(names) - 1
    panel._clicked("mask", False)
    assert not store.drawn.result.evidence.usable[[10, 11, 200]].any()
    panel._clicked("exclude", False)
    assert np.array_equal(np.flatnonzero(store.drawn.result.excluded), store.cells)
    view(shell, "Ploidy")._log.step("reset")
    assert store.drawn.result.clones.names == names


def test_a_save_that_is_killed_halfway_loses_no_earlier_one(own_run):
    own_run.edit(Edit(kind="exclude", cells=HOSTILE))
    dies_halfway = """
import os, pathlib, signal, sys
from haplolens.core.runs.edits import Edit
from haplolens.cells.run import Run

def write_half(path, text, **_):
    path.write_bytes(text[: len(text) // 2].encode())
    os.kill(os.getpid(), signal.SIGKILL)

pathlib.Path.write_text = write_half
Run.open(sys.argv[1]).edit(Edit(kind="restore", cells=("=1+1",)))
"""
    assert subprocess.run([sys.executable, "-c", dies_halfway, own_run.path]).returncode == -signal.SIGKILL
    store = opened(Run.open(own_run.path)).store
    assert store.drawn.result.excluded.sum() == 2
    store.apply(Edit(kind="restore", cells=HOSTILE))
    assert [edit.kind for edit in Run.open(own_run.path).edits] == ["exclude", "restore"]


def test_a_read_only_run_opens_and_says_so(own_run):
    own_run.path.chmod(0o555)
    try:
        shell = opened(Run.open(own_run.path))
        assert "read-only" in shell._bar.html
        assert "read-only" in shell._status.html
        shell.store.apply(Edit(kind="exclude", cells=HOSTILE))
        assert shell.session.message[0] == "error"
        assert not shell.store.drawn.result.excluded.any()
    finally:
        own_run.path.chmod(0o755)


def test_a_run_that_was_renamed_while_open_is_said_to_have_moved(own_run):
    shell, elsewhere = opened(own_run), own_run.path.with_name("renamed")
    own_run.path.rename(elsewhere)
    shell.store.apply(Edit(kind="exclude", cells=HOSTILE))
    assert "was moved, renamed or deleted" in shell.session.message[1]
    assert "(moved)" in shell._bar.html and "read-only" not in shell._bar.html + shell._status.html
    assert not own_run.path.exists()
    elsewhere.rename(own_run.path)
    shell.store.apply(Edit(kind="exclude", cells=HOSTILE))
    assert len(Run.open(own_run.path).edits) == 1


def test_users_text_stays_text_in_figures_and_reports(own_run, cli, tmp_path):
    cells = tuple(own_run.cells.query("clone == 'Clone1'")["cell"])
    own_run.edit(Edit(kind="rename", cells=cells, text="<b>$x$ =1+1", note=HOSTILE[0]))
    svg = render(view(opened(own_run), "Evolution").figures()["Tree"](), "svg").decode()
    assert ">&lt;b&gt;$x$ =1+1<" in svg
    for name in ("report.html", "report.pdf"):
        assert cli("report", own_run.path, "-o", tmp_path / name).code == 0
    assert "<script>window.hacked" not in (tmp_path / "report.html").read_text()
    pages = len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes()))
    assert 8 <= pages <= 12
    assert cli("report", own_run.path, "-o", tmp_path / "report.docx").code == 2


def test_ov2295_called_too_low_is_mended_from_the_top_of_the_queue(shared, tmp_path):
    counts = load([shared / "data/ov2295/combo.tsv.gz"], Work()).counts
    run = create_run(tmp_path / "run", Loaded(counts.of_cells(np.arange(0, 890, 3))), {"max_ploidy": 3}, Work())
    sample = run.cells["cell"].str.split("-").str[0]
    published = sample.map({"SA1090": 1.91, "SA921": 3.74, "SA922": 4.24})

    def right():
        return ((run.cells["ploidy"] / published - 1).abs() < 0.15).groupby(sample).mean()

    assert (right() < 0.1).sum() == 2
    tab, clicks = view(opened(run), "Ploidy"), 1
    while tab._proposal is not None and clicks < 10 and right().min() < 0.9:
        assert "SA1090" not in sample[tab.store.cells].mode().tolist()
        tab._clicked("Apply", False)
        clicks += 1
    print(f"{clicks} clicks: {right().to_dict()}")
    assert right().min() >= 0.9
