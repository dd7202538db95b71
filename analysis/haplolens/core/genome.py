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
_POSITION_BITS = 40  # a (chromosome, position) pair is packed into one sortable integer


def chromosome_key(name: str) -> str:
    """What `chr1`, `Chr1` and `1` have in common."""
    key = re.sub(r"^chr", "", name.strip(), flags=re.IGNORECASE).upper()
    return "MT" if key == "M" else key


def chromosome_rank(name: str) -> tuple[int, int, str]:
    """Sort key for genome order: numbers, then X and Y, then the rest."""
    key = chromosome_key(name)
    return (0, int(key), "") if key.isdecimal() else (1 if key in ("X", "Y") else 2, 0, key)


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
    def autosomal(self) -> np.ndarray:
        return ~(self.on("X") | self.on("Y"))

    def index_of(self, names: Sequence[str]) -> np.ndarray:
        """Each name's index here, however it is spelt, or -1."""
        known = {chromosome_key(name): index for index, name in enumerate(self.names)}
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

    def to_frame(self) -> pd.DataFrame:
        """Columns `chromosome`, `start`, `end`."""
        names = np.array(self.names, object)[self.chromosome]
        return pd.DataFrame({"chromosome": names, "start": self.start, "end": self.end})
