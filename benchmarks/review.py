"""Whether the review queue leads to wrong ploidies, and leaves right ones alone.

python benchmarks/review.py    (needs ../shared; takes 3 minutes)

An error is planted in the largest tumour clone: by a range that shuts out its ploidy, and by halving and doubling it.
It is found if one of the first five entries holds most of that clone, and has the true ploidy on a card.
"""

import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from accuracy import DATA, show
from haplolens import Edit, run
from haplolens.cells.curation.queue import review_queue
from haplolens.cells.curation.review import review
from haplolens.core.limits import LOWEST_PLOIDY
from haplolens.core.work import Work
from trust import WRONG_FROM, census_tumours, t10, truth_of

LEADING = 5


def is_right(ploidy, truth):
    return np.abs(ploidy / truth - 1) <= WRONG_FROM


def is_found(stored, clone, truth):
    for item in review_queue(stored.result)[:LEADING]:
        if np.isin(clone, item.cells).mean() > 0.5:
            cards = review(stored.result, stored.automatic, item.cells).candidates
            return item.is_doubtful and any(is_right(card.ploidy, truth) for card in cards)
    return False


def planted(stored, truth):
    """Whether each kind of error was found. `truth` is by cell."""
    clones, settings, found = stored.result.clones, stored.settings, {}
    clone = np.flatnonzero(clones.of_cell == (clones.sizes * ~clones.normal).argmax())
    true, names = float(np.nanmedian(truth[clone])), tuple(stored.cells["cell"][clone])
    for kind, factor in {"halved": 0.5, "doubled": 2}.items():
        stored.edit(Edit(kind="ploidy", cells=names, value=max(factor * true, LOWEST_PLOIDY)))
        found[kind] = is_found(stored, clone, true)
        stored.undo()
    shut_out = {"max_ploidy": 0.75 * true} if true > 3 else {"min_ploidy": 1.3 * true}
    stored.rerun(replace(settings, **shut_out), Work())
    return found | {"range": is_found(stored, clone, true)}


def tumours():
    with tempfile.TemporaryDirectory() as name:
        stored = run([DATA / "tn1/combo.tsv.gz"], Path(name) / "tn1", progress=False)
        yield "TN1", stored, np.full(len(stored.cells), 3.45)
        stored = run([t10(Path(name), True)], Path(name) / "t10", progress=False)
        yield "T10", stored, truth_of("t10")["ploidy"].reindex(stored.cells["cell"]).to_numpy()
    for truth, stored in census_tumours(range(7001, 7021)):
        yield "census", stored, np.average(truth.copies.sum(axis=2), axis=1, weights=truth.width)


def main():
    doubtful, found = [], Counter()
    for name, stored, truth in tumours():
        queue, ploidy = review_queue(stored.result), stored.result.ploidy
        doubtful.append(sum(item.is_doubtful for item in queue))
        if name != "census":
            proposals = [(item.cells, item.suggestion) for item in queue if item.suggestion]
            spoilt = sum((is_right(ploidy[own], truth[own]) & ~is_right(to, truth[own])).sum() for own, to in proposals)
            show(name, {"doubtful": doubtful[-1], "proposals": len(proposals), "right_cells_moved_away": spoilt})
        found.update(kind for kind, is_there in planted(stored, truth).items() if is_there)
    show(f"Errors found, in {len(doubtful)} tumours", found)
    show("Doubtful entries without them", pd.Series(doubtful).agg(["median", "max"]).to_dict())


if __name__ == "__main__":
    main()
