import gc
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


def pytest_collection_modifyitems(items):
    """Two workers begin with files that need different kernels, lest both compile the same ones. Then come the files
    that drive a browser, which take longest."""
    first = ["cells/test_methods.py", "bulk/test_run.py", "amplicon/test_run.py", "reads/test_counting.py"]

    def place(item):
        name = item.path.relative_to(ROOT / "tests").as_posix()
        return first.index(name) if name in first else len(first) + (not name.endswith("_browser.py"))

    items.sort(key=place)


def pytest_collection_finish():
    """Every library is imported by now, and the collector need not walk their objects again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and the referee, beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared is absent")
    return folder


@pytest.fixture
def cli(capsys):
    """Run `haplolens ...` in this process; gives `code`, `out` and `err`."""
    from haplolens_app.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def tumour():
    """A small simulated tumour with its truth."""
    from haplolens.cells.simulation.simulate import Scenario, simulate_cells

    return simulate_cells(3, Scenario(cells=160, bin_size=5_000_000, block_size=500_000))


@pytest.fixture(scope="session")
def tumour_run(tumour, tmp_path_factory):
    """Its run folder. Tests that change it work on `own_run`."""
    from haplolens.cells.creation import create_run
    from haplolens.cells.loading import Loaded
    from haplolens.core.work import Work

    return create_run(tmp_path_factory.mktemp("tumour") / "run", Loaded(tumour.counts), {}, Work()).path


@pytest.fixture
def own_run(tumour_run, tmp_path):
    import haplolens

    return haplolens.open_run(shutil.copytree(tumour_run, tmp_path / "own-run"))


@pytest.fixture(scope="session")
def many_clones(tmp_path_factory):
    """The folder of a run with dozens of clones in two lineages, one of them doubled. It is not to be changed."""
    from handmade_cells import branching_tumour
    from haplolens.cells.creation import create_run
    from haplolens.cells.loading import Loaded
    from haplolens.core.work import Work

    path = tmp_path_factory.mktemp("many") / "run"
    return create_run(path, Loaded(branching_tumour()), {"min_clone_size": 4}, Work()).path


@pytest.fixture
def crowded_run(many_clones, tmp_path):
    import haplolens

    return haplolens.open_run(shutil.copytree(many_clones, tmp_path / "crowded"))
