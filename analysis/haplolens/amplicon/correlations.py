"""Regions whose depth rises and falls together for technical reasons (COMPASS supplement, Note 3.1).

Such a set can split the cells in two as a gain would. Within one node the copies are equal, so what correlates there is
not copy number.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from haplolens.amplicon.model import AmpliconResult, Panel
from haplolens.core.errors import listing

STRONG, FEWEST_CELLS = 0.4, 30


def region_correlations(panel: Panel, result: AmpliconResult) -> pd.DataFrame:
    """Of the measured regions' shares of the reads, within the nodes. Empty if the cells or regions are too few."""
    cells = ~result.is_doublet & panel.depth.any(axis=0)
    regions = panel.depth.any(axis=1)
    if cells.sum() < FEWEST_CELLS or regions.sum() < 2:
        return pd.DataFrame()
    shares = pd.DataFrame(panel.share[np.ix_(regions, cells)].T, columns=panel.regions["name"][regions].tolist())
    return (shares - shares.groupby(result.node[cells]).transform("mean")).corr().fillna(0)


def notes_on_correlations(panel: Panel, result: AmpliconResult) -> Iterator[str]:
    """Of the gains and losses that rest on depth alone, and whose regions move with others on another chromosome."""
    table = region_correlations(panel, result)
    chromosome = panel.regions.set_index("name")["chromosome"]
    for event in result.events.query("kind in ('Gain', 'Loss') and alleles == ''").itertuples():
        if event.name in table:
            others = table[event.name][chromosome[table.index] != chromosome[event.name]]
            if len(strong := others[others > STRONG].sort_values(ascending=False)):
                yield (
                    f"The depth of {event.name} moves with that of {listing(strong.index)} on other chromosomes "
                    f"(r = {strong.iloc[0]:.2f}). No variant's allele counts confirm its {event.kind.lower()}."
                )
