"""The distinct SNVs in a table that has a row for each SNV and cell."""

import numpy as np
import pandas as pd

from haplolens.core.genome import chromosome_key, chromosome_rank
from haplolens.phylogeny.formats.snv_tables import FURTHER

_SITE = ["chromosome", "position", "ref", "alt"]


def number_sites(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct SNVs in genome order, and each row's index among them."""
    codes, names = pd.factorize(rows["chromosome"])
    keys = [chromosome_key(name) for name in names]
    order = sorted(set(keys), key=chromosome_rank)
    ranked = rows[_SITE].assign(chromosome=np.array([order.index(key) for key in keys], int)[codes])
    snv = ranked.groupby(_SITE, observed=True).ngroup().to_numpy()
    return rows[_SITE].iloc[np.unique(snv, return_index=True)[1]].reset_index(drop=True), snv


def further_columns(rows: pd.DataFrame, snv: np.ndarray) -> pd.DataFrame:
    """By SNV, those of the user's own columns that have one value for each SNV, such as `gene`."""
    given = rows[[name for name in rows if name.startswith(FURTHER)]].astype(object)
    by_snv = given.mask(given.isin([""])).groupby(snv)
    return by_snv.first().loc[:, by_snv.nunique().max() <= 1].rename(columns=lambda name: name.removeprefix(FURTHER))
