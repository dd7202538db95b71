"""From a run's clones to their history."""

import numpy as np
import pandas as pd

from haplolens.evolution.events import reconstruct
from haplolens.evolution.imbalance import COLUMNS, Pooled, imbalances
from haplolens.evolution.profiles import complete, denoise
from haplolens.model.annotation import Annotation
from haplolens.model.evolution import Evolution
from haplolens.model.result import Clones, Evidence


def clone_profiles(evidence: Evidence, clones: Clones) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mask of informative bins, and on those the clones' complete copies and the germline's.

    Without alleles there is one haplotype, which holds the total.
    """
    copies, germline = clones.copies, evidence.germline
    if not evidence.has_alleles:
        copies, germline = clones.total[..., None], germline.sum(axis=1, keepdims=True)
    kept, copies = complete(copies, germline * evidence.usable[:, None], evidence.bins)
    return kept, copies, germline[kept]


def clone_history(evidence: Evidence, clones: Clones, samples: tuple[str, ...], annotation: Annotation) -> Evolution:
    kept, copies, germline = clone_profiles(evidence, clones)
    bins = evidence.bins.take(kept)
    copies = denoise(copies, bins)
    copies[clones.normal] = germline
    tree, doublings, events, ancestors = reconstruct(clones.names, copies, germline, bins, annotation)
    leaf = np.array([tree.names.index(name) for name in clones.names], int)
    listed = pd.DataFrame(columns=COLUMNS)
    if evidence.has_alleles and len(leaf):
        members = [clones.of_cell == clone for clone in range(len(leaf))]
        reads = [[counts[own].sum(axis=0, dtype=np.int64) for counts in (evidence.a, evidence.b)] for own in members]
        pooled = Pooled(clones.names, clones.sizes, bins, copies, np.array(reads).transpose(0, 2, 1)[:, kept])
        listed = imbalances(pooled, tree, doublings[leaf], ancestors, annotation)
    return Evolution(tree, leaf, doublings, events, listed, clone_shares(clones, samples), annotation.build)


def clone_shares(clones: Clones, samples: tuple[str, ...]) -> pd.DataFrame:
    """Each clone's share of each sample's assigned cells. Purity is the share of the clones that are not normal."""
    index, names = pd.factorize(np.array(samples, object), sort=True)
    assigned = clones.of_cell >= 0
    cells = np.zeros((len(names), len(clones.names)), int)
    np.add.at(cells, (index[assigned], clones.of_cell[assigned]), 1)
    totals = cells.sum(axis=1, keepdims=True)
    share = cells / np.where(totals > 0, totals, np.nan)
    return pd.DataFrame(
        {
            "sample": np.repeat(names, len(clones.names)),
            "clone": np.tile(np.array(clones.names, object), len(names)),
            "cells": cells.ravel(),
            "share": share.ravel(),
            "purity": np.repeat(1 - share[:, clones.normal].sum(axis=1), len(clones.names)),
        }
    )
