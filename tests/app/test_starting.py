"""Starting a run in the Data tab."""

import shutil
from pathlib import Path

import pytest

from haplolens.core.errors import Cancelled, InputError
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens_app.page.files import Uploads, destination
from haplolens_app.page.session import Session
from haplolens_app.shell.frame import Shell
from haplolens_app.shell.launch import Launch
from haplolens_app.shell.settings import Sidebar
from pages import opened, view

SAMPLES = Path(__file__).parents[2] / "sample_data"
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def data(tmp_path):
    return Shell(Session(tmp_path))._views["Data"]


def names(data):
    return [path.name for path in data._picker.chosen]


def test_files_of_one_name_or_in_another_script_are_all_kept(tmp_path):
    uploads = Uploads(tmp_path)
    given = ["counts.tsv", "counts.tsv", "肝臓.tsv", "卵巣.tsv"]
    paths = [uploads.receive(name, 1, 0, bytes([number])) for number, name in enumerate(given)]
    assert [(path.name, path.read_bytes()[0]) for path in paths] == [(name, n) for n, name in enumerate(given)]


def test_a_folder_gives_an_amplicon_or_a_bulk_run_its_files_and_a_chosen_kind_stays(data, tmp_path):
    for kind, files in (("amplicon", ["variants.csv", "regions.csv"]), ("bulk", ["counts.tsv", "breakpoints.tsv"])):
        shutil.copytree(SAMPLES / kind, tmp_path / kind)
        data._picker.choose([])
        data._picker._clicked(f"pick {kind}", False)
        assert (names(data), data._starter._kind) == (files, kind)
    shutil.copytree(SAMPLES / "reads", tmp_path / "reads")
    data._picker.choose([tmp_path / "reads/cells.bam"])
    data._clicked("bulk", False)
    data._picker._clicked("pick reads/phased.vcf.gz", False)
    assert data._starter._kind == "bulk"


def test_an_amplicon_run_takes_weights(data, tmp_path):
    shutil.copytree(SAMPLES / "amplicon", tmp_path / "panel")
    regions = [line.split(",")[0] for line in (tmp_path / "panel/regions.csv").read_text().splitlines()]
    (tmp_path / "weights.csv").write_text("".join(f"{name},0.05\n" for name in regions if "_" in name))
    for name in ("panel", "weights.csv"):
        data._picker._clicked(f"pick {name}", False)
    with pytest.raises(InputError, match="not clear what"):
        data._starter._run()
    data._clicked(f"role weights {tmp_path / 'weights.csv'}", False)
    data._starter._forms["amplicon"].write(chains=1, steps=100)
    data._starter._run()
    assert set(data.session.run.panel.weights) == {0.05}


def test_the_sidebar_offers_nothing_that_a_rerun_refuses(tmp_path):
    store = opened(open_any(shutil.copytree(FIXTURES / "bulk-run-1", tmp_path / "run"))).store
    labels = {getattr(widget, "label", "") for widget in Sidebar(store).form.widgets.values()}
    assert "Max ploidy" in labels and not {"Segment size", "Sex"} & labels


def test_a_bam_without_an_index_gets_one_and_a_cancelled_run_says_what_it_left(data, tmp_path):
    inputs = [Path(shutil.copy(SAMPLES / "reads" / name, tmp_path)) for name in ("cells.bam", "phased.vcf.gz")]
    data._picker.choose(inputs)
    settings = data._starter._forms["cells"].read()

    def stop_once_counted(stage, done, total):
        if (tmp_path / "first/run.json").exists():
            raise Cancelled

    with pytest.raises(Cancelled, match="counted are kept in first"):
        Launch("cells", inputs, {}, tmp_path / "first", settings).run(Work(progress=stop_once_counted))
    data._starter._run()
    assert len(data.session.run.cells) == 18


@pytest.mark.parametrize(
    ("name", "why"),
    [(" ", "has no name"), ("old/x", "inside the run old"), ("old", "exists already"), ("patient", "exists already")],
)
def test_a_name_that_would_lose_a_run_is_refused(name, why, tmp_path):
    for folder in ("old", "patient/liver"):
        shutil.copytree(FIXTURES / "bulk-run-1", tmp_path / folder)
    with pytest.raises(InputError, match=why):
        Launch("bulk", [], {}, destination(tmp_path, name), None).check()


def test_a_second_table_of_snvs_is_added_or_replaces_the_first_only_on_request(own_run, tmp_path):
    shell, kept = opened(own_run), own_run.snvs
    shell.store.section = "SNV support"
    cell = own_run.cells.query("clone == 'Clone1'")["cell"].iloc[0]
    (tmp_path / "more.csv").write_text(f"chr,pos,cell\nchr1,12345,{cell}\n")
    for answer, rows in (("Cancel", len(kept)), ("Add to them", len(kept) + 1), ("Replace them", 1)):
        view(shell, "Evolution")._snvs._load([tmp_path / "more.csv"])
        shell._status_clicked(f"answer {answer}", False)
        assert len(own_run.snvs) == rows and shell.session.question is None
