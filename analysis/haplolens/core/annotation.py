"""Cytobands and genes: names for places in the genome, and places for names."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError
from haplolens.core.genome import Bins, chromosome_key, parse_size

Region = tuple[str, int, int]  # chromosome as the input spelt it, start, end
# A region is named after an arm if it covers this much of what was measured there, and little of the other arm.
# On 17p, one 5 Mb bin is a fifth.
ARM_COVERED, ARM_SPILL, CHROMOSOME_COVERED = 0.78, 0.15, 0.9
GAP_STAINS = ("acen", "gvar", "stalk")  # of the bands of centromeres and satellites
_PLACE_HELP = "Type a gene (TP53), a band (17p13), a chromosome (chr8) or a range (chr8:120-130Mb)."


@cache
def _aliases() -> dict[str, list[str]]:
    """Human genes by their everyday and former symbols, all in capitals."""
    table = pd.read_csv(Path(__file__).parent / "data/aliases.tsv.gz", sep="\t", na_filter=False)
    genes = defaultdict(list)
    for gene, aliases in zip(table["gene"].str.upper(), table["aliases"], strict=True):
        for alias in aliases.split():
            genes[alias].append(gene)
    return dict(genes)


@dataclass(frozen=True, eq=False)
class Annotation:
    """Either table may be empty. Their chromosomes are keys: `1`, `X`."""

    build: str
    bands: pd.DataFrame  # `chromosome`, `start`, `end`, `band`, `stain`, in genome order
    genes: pd.DataFrame  # `chromosome`, `start`, `end`, `gene`, `rank`: cancer genes from 0, best known first; or NaN

    @cached_property
    def _bands_of(self) -> dict[str, pd.DataFrame]:
        return {str(key): rows for key, rows in self.bands.groupby("chromosome")}

    @cached_property
    def cancer_genes(self) -> pd.DataFrame:
        return self.genes.dropna(subset="rank").sort_values("rank", kind="stable")

    @cached_property
    def _cancer_arrays(self) -> list[np.ndarray]:
        return [self.cancer_genes[column].to_numpy() for column in ("chromosome", "start", "end", "gene")]

    def covered(self, chromosome: str, start: int, end: int) -> list[str]:
        """The cancer genes that a region touches, best known first."""
        keys, starts, ends, names = self._cancer_arrays
        return names[(keys == chromosome_key(chromosome)) & (starts < end) & (ends > start)].tolist()

    def symbols(self, typed: str) -> list[str]:
        """The genes that a symbol or an alias may mean, in any case. Of several, a lone cancer gene is taken."""
        upper = self.genes["gene"].str.upper()
        found = self.genes[upper == typed.upper()].head(1)
        if found.empty and len(upper):
            found = self.genes[upper.isin(_aliases().get(typed.upper(), ()))].drop_duplicates("gene")
        return (found.dropna(subset="rank") if found["rank"].notna().sum() == 1 else found)["gene"].tolist()

    def arms(self, bins: Bins) -> tuple[np.ndarray, list[str]]:
        """Each bin's arm, and the arms' names. A chromosome without cytobands is one arm."""
        names = np.array(bins.keys, object)[bins.chromosome]
        for key, bands in self._bands_of.items():
            on = bins.on(key)
            centre = bands["start"][bands["band"].str.startswith("q")].min()
            names[on] += np.where(bins.middle[on] < centre, "p", "q").astype(object)
        arm, distinct = pd.factorize(names)
        return arm, distinct.tolist()

    def describe(self, bins: Bins, first: int, end: int) -> str:
        """`chr2`, `17p`, `6q14-q16` or `chr6:80-105Mb`, for a run of `bins` on one chromosome."""
        key = bins.keys[bins.chromosome[first]]
        low, high = bins.edges[bins.chromosome[first] : bins.chromosome[first] + 2]
        width, middle = bins.width[low:high], bins.middle[low:high]
        inside = (np.arange(low, high) >= first) & (np.arange(low, high) < end)
        start, stop = bins.start[first], bins.end[end - 1]
        whole = f"chr{key}" if key.isdecimal() or len(key) == 1 else bins.names[bins.chromosome[first]]
        if np.average(inside, weights=width) >= CHROMOSOME_COVERED:
            return whole
        if key not in self._bands_of:
            return f"{whole}:{start / 1e6:.4g}-{stop / 1e6:.4g}Mb"
        starts, names, stains = (self._bands_of[key][column].to_numpy() for column in ("start", "band", "stain"))
        first_of_q = int(np.argmax([name.startswith("q") for name in names]))
        if np.isin(stains[:first_of_q], GAP_STAINS).all():  # a short arm without sequence gives no name
            starts = np.r_[0, starts[first_of_q + 1 :]]
            names = names[first_of_q:]
            first_of_q = 0
        on_p = middle < starts[first_of_q]
        for arm, on_arm in (("p", on_p), ("q", ~on_p)):
            covers = on_arm.any() and np.average(inside[on_arm], weights=width[on_arm]) >= ARM_COVERED
            if covers and width[inside & ~on_arm].sum() <= ARM_SPILL * min(width[inside].sum() * 2, width.sum()):
                return key + arm
        ends = (name.split(".")[0] for name in names[np.searchsorted(starts, [start, stop - 1], side="right") - 1])
        return key + "-".join(dict.fromkeys(ends))

    def find(self, text: str, bins: Bins) -> Region:
        """The place that a person means by `tp53`, `17p13`, `8q`, `chr8` or `chr8:120-130Mb`."""
        typed = text.strip()
        name, colon, span = typed.partition(":")
        index = bins.index_of([name])[0]
        if index >= 0 and bins.edges[index] < bins.edges[index + 1]:
            length = int(bins.end[bins.edges[index + 1] - 1])
            start, end = _parse_span(span, length) if colon else (0, length)
            if start >= length:
                raise InputError(f"{bins.names[index]} ends at {length:,}", remedy="Type a smaller position.")
            return bins.names[index], start, min(end, length)
        band = re.fullmatch(r"(?:chr)?(\w+?) ?([pq][\d.]*)(?:-([pq][\d.]*))?", typed.lower())
        symbols = [] if band and bins.index_of([band[1]])[0] >= 0 else self.symbols(typed)
        if len(symbols) > 1:
            raise InputError(f"{typed} is a name of several genes", remedy=f"Did you mean {' or '.join(symbols)}?")
        rows = self.genes[self.genes["gene"].isin(symbols)].head(1)
        if rows.empty and band:
            rows = self.bands[self.bands["chromosome"] == chromosome_key(band[1])]
            rows = rows[rows["band"].str.startswith((band[2], band[3] or band[2]))]
        if rows.empty:
            remedy = _PLACE_HELP if len(self.genes) else "This genome has no genes: type a range, as chr8:120-130Mb."
            raise InputError(f"{typed!r} is not a place in this genome", remedy=remedy)
        key = rows["chromosome"].iloc[0]
        if not bins.on(key).any():
            raise InputError(f"{typed} is on chromosome {key}, for which there are no data", remedy=_PLACE_HELP)
        return bins.names[bins.index_of([key])[0]], int(rows["start"].min()), int(rows["end"].max())


def _parse_span(text: str, length: int) -> tuple[int, int]:
    """`120-130Mb`, `120Mb-130Mb`, `120,000,000-130,000,000` or one position, with its ends in either order.

    A first number without a unit takes the second's, unless it would then lie beyond the chromosome's `length`.
    """
    parts = [part.strip() for part in re.split(r"[-\u2013]|\.\.", text, maxsplit=1)]
    unit = re.search(r"[a-zA-Z]*$", parts[-1])
    is_bare = len(parts) == 2 and parts[0][-1:].isdecimal()
    if unit and is_bare and parse_size(parts[0] + unit[0]) <= max(length, parse_size(parts[1])):
        parts[0] += unit[0]
    start, end = sorted((parse_size(parts[0]), parse_size(parts[-1])))
    return start, max(end, start + 1)
