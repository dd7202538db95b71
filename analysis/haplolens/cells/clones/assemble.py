"""From each cell's label to `Clones`: consensus profiles, names, colours and the order of cells."""

import colorsys
from collections.abc import Sequence
from itertools import count

import numpy as np

from haplolens.cells.clones import cluster
from haplolens.cells.depth.reach import AMPLIFIED_FROM
from haplolens.cells.result import DOUBLET, LOW_READS, NOISY, OK, REPLICATING, UNASSIGNED, Calls, Clones, Evidence
from haplolens.cells.settings import Settings
from haplolens.core.counts import MISSING
from haplolens.core.numerics import by_content, chunks, median, spaced

NORMAL_NAME, NORMAL_COLOUR = "Normal", "#8d99a6"
FEW_CLEAN = 0.25  # with fewer clean cells than this for each noisy one, the noisy ones define the clones too
NORMAL_WITHIN = 0.02  # share of the genome by which a clone may differ from the germline and count as normal
SMALLEST_EVENT, SURE_PERCENT = 0.003, 95  # share of the genome, and confidence, from which a cell has an event
DOUBTFUL_BELOW, JUDGED_CELLS = 90, 50  # percent confidence of a clone's call, and the cells that it is taken from
ON_A_TOTAL = 0.15  # copies: a clone's mean depth that is so near a whole number leaves no doubt of its total
# Far apart for most kinds of colour vision, and readable on white and on black.
COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#a83e7d", "#d55e00", "#56b4e9", "#8e5fd0", "#b5bd22", "#a0522d", "#17becf",
    "#e7298a", "#66a61e",
)  # fmt: skip


def new_label(names: Sequence[str], colours: Sequence[str]) -> tuple[str, str]:
    """The first name and colour that are not in use."""
    name = next(name for name in (f"Clone{number}" for number in count(1)) if name not in names)
    return name, next(colour for colour in map(_colour, count()) if colour not in colours)


def _colour(number: int) -> str:
    if number < len(COLOURS):
        return COLOURS[number]
    shade = colorsys.hls_to_rgb(number * 0.618034 % 1, (0.4, 0.65, 0.52)[number % 3], 0.55)
    return "#" + "".join(f"{round(255 * part):02x}" for part in shade)


def cell_codes(evidence: Evidence, total: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """(row, probe) `state_codes` of cells or clones."""
    probes = cluster.probes(evidence.bins, evidence.usable)
    return cluster.state_codes(total.take(probes, axis=1), copies.take(probes, axis=1), evidence.amplified[probes])


def find_clones(evidence: Evidence, calls: Calls, settings: Settings, given: Sequence[str] | None = None) -> Clones:
    """Cluster the calls, or take each cell's `given` clone. Doublets stay out; other flagged cells only join."""
    if given is not None:
        named, labels = np.unique(np.where(calls.flag == LOW_READS, "", np.array(given)), return_inverse=True)
        offset = int(named[0] == "")
        size = cluster.default_min_size(len(labels))
        return assemble(evidence, calls, labels - offset, named[offset:].tolist(), None, cluster.LEAST_DISTANCE, size)
    codes = cell_codes(evidence, calls.total, calls.copies)
    joinable = np.isin(calls.flag, (REPLICATING, NOISY))
    thresholds = settings.clone_distance, settings.min_clone_size
    core = calls.flag == OK
    if core.sum() < FEW_CLEAN * (calls.flag == NOISY).sum():
        core |= calls.flag == NOISY
    order = by_content(evidence.reads, calls.total)
    labels = np.empty(len(codes), np.int32)
    labels[order], distance, size = cluster.cluster(codes[order], core[order], joinable[order], *thresholds)
    if settings.method == "joint" and settings.clone_distance is None and labels.max() > 0:
        labels = _without_doubtful_clones(evidence, calls, labels)
    clones = assemble(evidence, calls, labels, None, None, distance, size)
    sorted_anew = _with_normal_cells_sorted(evidence, calls, clones, settings.min_clone_size)
    if np.array_equal(sorted_anew, clones.of_cell):
        return clones
    return assemble(evidence, calls, sorted_anew, None, None, distance, size)


def _with_normal_cells_sorted(evidence: Evidence, calls: Calls, clones: Clones, min_size: int | None) -> np.ndarray:
    """Each cell's label, after cells with an event have left the normal clone, or cells with none have formed one.

    Clustering goes by the share of the genome that differs, so it cannot see an amplicon or another narrow event.
    """
    labels = clones.of_cell.copy()
    clean = calls.flag == OK
    unused = len(clones.names)
    if clones.normal.any():
        not_normal = has_event(evidence, calls, np.r_[clones.normal, False][labels])
        carriers = not_normal & clean & _has_amplicon(evidence, calls.total)
        labels[not_normal] = UNASSIGNED
        labels[carriers] = unused if carriers.sum() >= clones.min_size else UNASSIGNED
        return labels
    altered = np.concatenate(
        [_altered(evidence, calls.total[rows], calls.copies[rows]) for rows in chunks(len(labels))]
    )
    normal = clean & (altered < SMALLEST_EVENT)
    return np.where(normal & (normal.sum() >= (min_size or cluster.FEWEST_CELLS)), unused, labels)


def _without_doubtful_clones(evidence: Evidence, calls: Calls, labels: np.ndarray) -> np.ndarray:
    """The labels, after each clone that differs from a larger one only in doubtful calls has joined it."""
    members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    total, copies = map(np.array, zip(*(consensus_of(calls, cells) for cells in members), strict=True))
    probes = cluster.probes(evidence.bins, evidence.usable)
    sure_state = np.array([typical_confidence(calls, cells) for cells in members]) >= DOUBTFUL_BELOW
    # A call is also in doubt if only its haplotypes are, so a total is judged by the clone's depth as well.
    sure_total = np.abs([mean_depth(evidence, calls, cells) for cells in members] - total) <= ON_A_TOTAL
    codes = cell_codes(evidence, total, copies)
    return cluster.without_doubtful(labels, codes, sure_state[:, probes], sure_total[:, probes])


def mean_depth(evidence: Evidence, calls: Calls, cells: np.ndarray) -> np.ndarray:
    """(bin,) mean depth in copies of a clone's clean cells."""
    cells = spaced(representatives(calls, cells), JUDGED_CELLS)
    return (np.nan_to_num(evidence.ratio[cells]) * calls.scale[cells, None]).mean(axis=0)


def typical_confidence(calls: Calls, cells: np.ndarray) -> np.ndarray:
    """(bin,) median percent confidence of a clone's clean cells."""
    return median(calls.confidence[spaced(representatives(calls, cells), JUDGED_CELLS)].astype(np.float32), axis=0)


def _altered(evidence: Evidence, total: np.ndarray, copies: np.ndarray, sure: np.ndarray | bool = True) -> np.ndarray:
    """(row,) share of the genome in which cells or clones differ from the germline, where they are `sure`.

    An amplicon is an event, however narrow it is and however unsure its height.
    """
    germline = evidence.germline
    differs = (total != germline.sum(axis=1)) | ((copies[..., 1] != germline[:, 1]) & (copies[..., 1] != MISSING))
    width = evidence.bins.width * (evidence.bins.autosomal | bool(evidence.karyotype)).astype(np.float32)
    share = (differs & sure & (total != MISSING)) @ width / np.maximum((total != MISSING) @ width, 1)
    return np.where(_has_amplicon(evidence, total), np.maximum(share, SMALLEST_EVENT), share)


def _has_amplicon(evidence: Evidence, total: np.ndarray) -> np.ndarray:
    """(row,) mask of the nearly diploid cells or clones that have a great height in two or more amplified bins."""
    return (total[:, evidence.amplified] > 2 * AMPLIFIED_FROM).sum(axis=1) > 1


def has_event(evidence: Evidence, calls: Calls, among: np.ndarray) -> np.ndarray:
    """(cell,) mask of those `among` a mask that surely differ from the germline.

    A replicating cell's small events prove nothing.
    """
    cells, share = np.flatnonzero(among), np.zeros(len(among))
    for rows in (cells[part] for part in chunks(len(cells))):
        share[rows] = _altered(evidence, calls.total[rows], calls.copies[rows], calls.confidence[rows] >= SURE_PERCENT)
    return share >= np.where(calls.flag == REPLICATING, cluster.PRIVATE_SHARE, SMALLEST_EVENT)


def lone_tumour_cells(evidence: Evidence, calls: Calls, clones: Clones, excluded: np.ndarray) -> np.ndarray:
    """(cell,) mask of those in no clone that have an event. Doublets are not."""
    return has_event(evidence, calls, (clones.of_cell == UNASSIGNED) & ~excluded & (calls.flag != DOUBLET))


def consensus_of(calls: Calls, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A clone's `total` and `copies`: the commonest among its clean cells, or among all if none is clean."""
    return cluster.consensus(calls.total, calls.copies, representatives(calls, cells))


def representatives(calls: Calls, cells: np.ndarray) -> np.ndarray:
    """The clean ones of some cells, or all if none is clean, in an order that does not depend on their names."""
    clean = cells[calls.flag[cells] == OK]
    return by_content(calls.scale, calls.total, clean if len(clean) else cells)


def assemble(
    evidence: Evidence,
    calls: Calls,
    labels: np.ndarray,
    names: Sequence[str] | None,
    colours: Sequence[str] | None,
    distance: float,
    min_size: int,
) -> Clones:
    """Clones of the cells with each label. Labels without cells are dropped, with their names and colours."""
    in_use = np.unique(labels[labels != UNASSIGNED])
    members = [np.flatnonzero(labels == label) for label in in_use]
    total = np.empty((len(in_use), len(evidence.bins)), np.int8)
    copies = np.empty((*total.shape, 2), np.int8)
    for index, cells in enumerate(members):
        total[index], copies[index] = consensus_of(calls, cells)
    away = _altered(evidence, total, copies)
    # Only the nearest to the germline can be normal: one that was told apart from it has an event.
    normal = (away <= NORMAL_WITHIN) & (away <= away.min(initial=1))
    for near in np.flatnonzero(normal & (away >= SMALLEST_EVENT)):  # a trisomy 21, or bins that are hard to call
        normal[near] = has_event(evidence, calls, labels == in_use[near])[members[near]].mean() <= 0.5

    names_so_far: list[str] = []
    colours_so_far: list[str] = []
    for is_normal in normal:
        first_normal = is_normal and NORMAL_NAME not in names_so_far
        name, colour = (NORMAL_NAME, NORMAL_COLOUR) if first_normal else new_label(names_so_far, colours_so_far)
        names_so_far.append(name)
        colours_so_far.append(colour)
    codes = cell_codes(evidence, calls.total, calls.copies)
    rest = labels == UNASSIGNED
    parts = [members[index] for index in np.argsort(~normal, kind="stable")] + [np.flatnonzero(rest)]
    order = [
        cluster.like_together(codes, by_content(evidence.reads, calls.total, cells[calls.flag[cells] == flag]))
        for cells in parts
        for flag in np.unique(calls.flag)
    ]
    return Clones(
        names=tuple(names_so_far if names is None else (names[label] for label in in_use)),
        colours=tuple(colours_so_far if colours is None else (colours[label] for label in in_use)),
        normal=normal,
        of_cell=np.where(rest, UNASSIGNED, np.searchsorted(in_use, labels)).astype(np.int32),
        total=total,
        copies=copies,
        order=np.concatenate(order),
        distance=distance,
        min_size=min_size,
    )
