"""What a long curation log costs at 3,000 cells: opening the run, an edit, and undoing it.

python benchmarks/edits.py
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import haplolens
from haplolens.cells.creation import create_run
from haplolens.cells.loading import Loaded
from haplolens.cells.simulation.simulate import Scenario, simulate_cells
from haplolens.core.work import Work
from measure import cost_of

EDITS, REPEATS, UNDOS = 200, 7, 20
OPEN = "import haplolens, sys; haplolens.open_run(sys.argv[1]).cells"


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def random_edit(run, number, rng):
    cells = run.cells.query("clone != 'None' and flag == 'ok'")
    clone = cells[cells["clone"] == rng.choice(cells["clone"].unique())]
    some = clone.sample(min(len(clone), rng.integers(1, 30)), random_state=rng)
    kind = ("ploidy", "accept", "exclude", "ploidy", "rename")[number % 5]
    if kind == "ploidy":
        return haplolens.Edit(kind=kind, cells=some["cell"], value=2.0 if some["ploidy"].median() > 3 else 4.0)
    return haplolens.Edit(kind=kind, cells=(some[:2] if kind == "exclude" else clone)["cell"], text=f"Named {number}")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        plain, edited, rng = Path(scratch, "plain"), Path(scratch, "edited"), np.random.default_rng(0)
        create_run(plain, Loaded(simulate_cells(1, Scenario(cells=3000, bin_size=5_000_000)).counts), {}, Work())
        run, edit_times = haplolens.open_run(shutil.copytree(plain, edited)), []
        for number in range(EDITS):
            edit = random_edit(run, number, rng)
            edit_times.append(seconds(lambda edit=edit: (run.edit(edit), run.cells)))
        for name, path in (("no edits", plain), (f"{EDITS} edits", edited)):
            anew = median(cost_of(sys.executable, "-c", OPEN, path).seconds for _ in range(REPEATS))
            warm = median(seconds(lambda path=path: haplolens.open_run(path).cells) for _ in range(REPEATS))
            print(f"Opening with {name}: {anew:.2f} s in a new process, {warm:.3f} s in this one")
        run = haplolens.open_run(edited)
        len(run.cells)
        undo_times = np.array([seconds(lambda: (run.undo(), run.cells)) for _ in range(UNDOS)])
        their_edits = np.array(edit_times[: -UNDOS - 1 : -1])
        print(f"The last {UNDOS} edits took {median(their_edits):.2f} s, and undoing them {median(undo_times):.2f} s")
        print(f"The slowest undo against its own edit: {(undo_times / their_edits).max():.2f} times")


if __name__ == "__main__":
    main()
