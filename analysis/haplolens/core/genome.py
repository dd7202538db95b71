"""Chromosome names, sizes as people type them, and intervals of the genome."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.core.errors import InputError

_UNITS = {"": 1, "b": 1, "bp": 1, "k": 10**3, "kb": 10**3, "m": 10**6, "mb": 10**6, "g": 10**9, "gb": 10**9}
_HUMAN, _MOUSE = ([*map(str, range(1, autosomes + 1)), "X", "Y"] for autosomes in (22, 19))
# RefSeq and GenBank number an assembly's chromosomes in a row.
_ACCESSIONS = ("NC_", 1, _HUMAN), ("CM", 663, _HUMAN), ("NC_", 60925, _HUMAN), ("NC_", 67, _MOUSE), ("CM", 994, _MOUSE)
_ALIASES = {f"{prefix}{first + i:06}": key for prefix, first, keys in _ACCESSIONS for i, key in enumerate(keys)}
_ALIASES |= {"M": "MT", "NC_012920": "MT", "NC_005089": "MT"}
_PREFIX = re.compile(r"^((GRCh\d\d|hg\d\d|human)_+)?(chr)?", re.IGNORECASE)  # as in a reference of two species
_HOST = re.compile(r"^(mm\d\d?|GRCm\d\d|mouse|rn\d)[_.]|_(mm\d\d?|GRCm\d\d|mouse)$|^m\.?chr", re.IGNORECASE)
_NUMBERED_X = {23: 100_000_000, 20: 130_000_000}  # and the least that its data must reach
_POSITION_BITS = 40  # a (chromosome, position) pair is packed into one sortable integer


def chromosome_key(name: str) -> str:
    """What `chr1`, `Chr1`, `1`, `GRCh38_chr1` and `NC_000001.11` have in common."""
    key = _PREFIX.sub("", name.strip()).upper()
    return _ALIASES.get(key.split(".")[0] if key.startswith(("NC_", "CM0")) else key, key)


def is_host(name: str) -> bool:
    """Whether a contig is marked as the mouse's or the rat's, in a reference of two species."""
    return bool(_HOST.search(name))


def chromosome_keys(names: Sequence[str], lengths: Sequence[int] | None = None) -> tuple[str, ...]:
    """The key of each of one genome's chromosomes, with X and Y for a human's 23 and 24 or a mouse's 20 and 21.

    Numbers follow size, so a numbered X stands out by its length. Without `lengths` the genome is taken to be human.
    """
    keys = [chromosome_key(name) for name in names]
    length = dict(zip(keys, lengths or (), strict=False))
    numbers = [int(key) for key in keys if key.isdecimal()]
    for x, shortest in _NUMBERED_X.items() if "X" not in keys and "Z" not in keys else ():
        long = x == 23 if lengths is None else length.get(str(x), 0) > max(shortest, 2 * length.get(str(x - 1), 0))
        if long and max(numbers, default=0) <= x + (3 if lengths else 1):  # PLINK goes on to 26
            return tuple({str(x): "X", str(x + 1): "Y"}.get(key, key) for key in keys)
    return tuple(keys)


def chromosome_rank(name: str) -> tuple[int, int, str]:
    """Sort key for genome order: numbers, then X and Y, then the rest."""
    key = chromosome_key(name)
    return (0, int(key), "") if key.isdecimal() else (1 if key in ("X", "Y") else 2 + is_host(name), 0, key)


def parse_size(text: str | float) -> int:
    """Base pairs from `5Mb`, `5 mb`, `0.5M`, `2,5 Mb`, `5,000,000` or `5e6`."""
    typed = re.sub(r"[\s_']", "", str(text)).lower()
    match = re.fullmatch(r"([\d.,]+(?:e\+?\d+)?)([kmg]?(?:bp?)?)", typed)
    if match:
        number, unit = match[1], match[2].replace("bp", "b")
        if re.fullmatch(r"[1-9]\d{0,2}((,\d{3})+|(\.\d{3}){2,})", number):
            number = re.sub(r"[.,]", "", number)
        try:
            return round(float(number.replace(",", ".")) * _UNITS[unit])
        except (ValueError, OverflowError):
            pass
    raise InputError(f"{str(text)!r} is not a size", remedy="Write it like 5Mb, 500kb or 5,000,000.")


def format_size(size: float) -> str:
    """`5 Mb`, `500 kb` or `80 bp`."""
    for unit, factor in (("Mb", 10**6), ("kb", 10**3)):
        if size >= factor:
            return f"{size / factor:.4g} {unit}"
    return f"{size:.0f} bp"


def genome_position(chromosome: np.ndarray, position: np.ndarray) -> np.ndarray:
    """One integer per (chromosome index, position), which sorts in genome order."""
    return (np.asarray(chromosome, np.int64) << _POSITION_BITS) + position


def split_position(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `genome_position`."""
    return (packed >> _POSITION_BITS).astype(np.int32), packed & ((1 << _POSITION_BITS) - 1)


@dataclass(frozen=True, eq=False)
class Bins:
    """Intervals in genome order, 0-based and half-open. Widths may vary and gaps may lie between."""

    names: tuple[str, ...]  # of the chromosomes, as the input spelt them
    chromosome: np.ndarray  # (bin,) int32 index into `names`
    start: np.ndarray  # (bin,) int64
    end: np.ndarray  # (bin,) int64

    @classmethod
    def tile(cls, names: Sequence[str], lengths: Sequence[int], size: int) -> Bins:
        """Cut each chromosome into bins of one size."""
        starts = [np.arange(0, length, size, dtype=np.int64) for length in lengths]
        chromosome = np.repeat(np.arange(len(names), dtype=np.int32), [len(s) for s in starts])
        start = np.concatenate(starts)
        return cls(tuple(names), chromosome, start, np.minimum(start + size, np.asarray(lengths)[chromosome]))

    def __len__(self) -> int:
        return len(self.start)

    def take(self, which: np.ndarray) -> Bins:
        """The bins that a mask or sorted indices pick."""
        return Bins(self.names, self.chromosome[which], self.start[which], self.end[which])

    @cached_property
    def width(self) -> np.ndarray:
        return self.end - self.start

    @cached_property
    def middle(self) -> np.ndarray:
        return (self.start + self.end) // 2

    @cached_property
    def edges(self) -> np.ndarray:
        """(chromosome + 1,): chromosome c owns bins edges[c] to edges[c + 1], which may be none."""
        return np.searchsorted(self.chromosome, np.arange(len(self.names) + 1))

    @cached_property
    def offsets(self) -> np.ndarray:
        """(chromosome + 1,) megabases before each, were they laid end to end. One without bins takes no room."""
        lengths = np.zeros(len(self.names))
        np.maximum.at(lengths, self.chromosome, self.end)
        return np.r_[0, np.cumsum(lengths)] / 1e6

    @cached_property
    def autosomal(self) -> np.ndarray:
        return ~(self.on_x | self.on_y)

    @cached_property
    def on_x(self) -> np.ndarray:
        """(bin,) mask of the sex chromosome that both sexes have: X, or a bird's Z."""
        return self.on("X") | self.on("Z")

    @cached_property
    def on_y(self) -> np.ndarray:
        return self.on("Y") | self.on("W")

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """(chromosome,) see `chromosome_keys`."""
        ends = np.zeros(len(self.names), np.int64)
        np.maximum.at(ends, self.chromosome, self.end)
        return chromosome_keys(self.names, ends.tolist())

    @cached_property
    def are_segments(self) -> bool:
        """Whether the widths vary as those of a segmentation do, so that neighbours often differ in copy number."""
        low, high = np.quantile(self.width, [0.25, 0.75])
        return bool(high > 2 * low)

    def index_of(self, names: Sequence[str]) -> np.ndarray:
        """Each name's index here, however it is spelt, or -1."""
        known = {key: index for keys in (map(chromosome_key, self.names), self.keys) for index, key in enumerate(keys)}
        if "22" in known and "X" in known:
            known = {"23": known["X"], "24": known.get("Y", -1)} | known
        return np.array([known.get(chromosome_key(name), -1) for name in names], np.int32)

    def on(self, name: str) -> np.ndarray:
        """(bin,) mask of one chromosome."""
        return self.chromosome == self.index_of([name])[0]

    def overlapping(self, name: str, start: int, end: int) -> np.ndarray:
        """(bin,) mask of the bins that touch a region."""
        return self.on(name) & (self.start < end) & (self.end > start)

    def locate(self, chromosome: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The bin that holds each (chromosome index, position), or -1."""
        if not len(self):
            return np.full(len(position), -1)
        starts = genome_position(self.chromosome, self.start)
        index = np.searchsorted(starts, genome_position(chromosome, position), side="right") - 1
        inside = (index >= 0) & (self.chromosome[index] == chromosome) & (position < self.end[index])
        return np.where(inside, index, -1)

    def nearest(self, chromosome: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The last bin of its chromosome that starts at or before each position, or else that chromosome's first."""
        starts = genome_position(self.chromosome, self.start)
        index = np.searchsorted(starts, genome_position(chromosome, position), side="right") - 1
        return np.maximum(index, self.edges[chromosome])

    def holding(self, other: Bins, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The bin here that holds the middle of each of some `other` bins, however they spell chromosomes; or -1."""
        return self.locate(self.index_of(other.keys)[other.chromosome[which]], other.middle[which])

    def places(self, which: np.ndarray, most: int = 4) -> str:
        """The longest stretches of a mask, in words."""
        runs = sorted(runs_of(self, which), key=lambda run: self.start[run[0]] - self.end[run[1] - 1])
        listed = (
            f"{self.names[self.chromosome[first]]}:{self.start[first] / 1e6:.4g}-{self.end[end - 1] / 1e6:.4g} Mb"
            for first, end in sorted(runs[:most])
        )
        return ", ".join(listed) + (f" and {len(runs) - most:,} more" if len(runs) > most else "")

    def to_frame(self) -> pd.DataFrame:
        """Columns `chromosome`, `start`, `end`."""
        names = np.array(self.names, object)[self.chromosome]
        return pd.DataFrame({"chromosome": names, "start": self.start, "end": self.end})


def runs_of(bins: Bins, which: np.ndarray) -> list[tuple[int, int]]:
    """First bin and end of each unbroken run of a mask. None spans two chromosomes."""
    joined = np.r_[False, which[1:] & which[:-1] & (np.diff(bins.chromosome) == 0), False]
    return list(zip(np.flatnonzero(which & ~joined[:-1]), np.flatnonzero(which & ~joined[1:]) + 1, strict=True))
