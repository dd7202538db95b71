"""The germline karyotype, written as `XY`, `ZW`, `XXY` or `XX,+21`. The empty one is unknown."""

import re

import numpy as np

from haplolens.core.errors import InputError
from haplolens.core.genome import Bins, chromosome_key

_FORM = re.compile(r"(?:\d+,)?(X{1,4}[0O]?Y{0,2}|Z{1,3}W{0,2})((?:,[+-][\w.]+)*)")


def parse_karyotype(text: str) -> str:
    """The plain form of something typed, such as `47, xy, +chr21`."""
    found = _FORM.fullmatch(re.sub(r"\s", "", text).upper())
    if not found:
        raise InputError(f"{text!r} is not a karyotype", remedy="Write it like XX, XXY, X0, ZW or XY,+21.")
    letters = re.sub("[0O]", "", found[1])
    changes = [change[0] + chromosome_key(change[1:]) for change in found[2].split(",")[1:]]
    return ",".join(["X0" if letters == "X" else letters, *changes])


def karyotype_with(bins: Bins, x: int, y: int) -> str:
    """Of so many X and Y, or Z and W where the genome has those."""
    first, second = "ZW" if {"Z", "W"} & set(bins.keys) else "XY"
    return "X0" if (first, x, y) == ("X", 1, 0) else first * x + second * y


def usual_karyotype(bins: Bins, sex: str) -> str:
    """Of a "female" or a "male"; anything else is unknown."""
    if sex not in ("female", "male"):
        return ""
    unlike = (sex == "male") != bool({"Z", "W"} & set(bins.keys))
    return karyotype_with(bins, 2 - unlike, int(unlike))


def sex_chromosomes(karyotype: str) -> tuple[int, int]:
    """The number of X or Z, and of Y or W."""
    letters = karyotype.split(",")[0]
    return letters.count("X") + letters.count("Z"), letters.count("Y") + letters.count("W")


def sex_of(karyotype: str) -> str:
    if not karyotype:
        return "unknown"
    return "male" if "Y" in karyotype.split(",")[0] or re.match("Z+(,|$)", karyotype) else "female"


def germline_of(bins: Bins, karyotype: str) -> np.ndarray:
    """(bin, haplotype) copies in a normal cell. Both copies of a Y are one haplotype."""
    total = np.full(len(bins), 2)
    if karyotype:
        total[bins.on_x], total[bins.on_y] = sex_chromosomes(karyotype)
    for change in karyotype.split(",")[1:]:
        total[bins.on(change[1:])] += 1 if change[0] == "+" else -1
    total = np.maximum(total, 0)
    minor = np.where(bins.on_y & bool(karyotype), 0, total // 2)
    return np.stack([total - minor, minor], axis=1).astype(np.int8)


def note_on_unused_sex(keys: tuple[str, ...], sex: str) -> list[str]:
    """A note, if a sex was given for chromosomes of which none is a sex chromosome."""
    if sex == "auto" or {"X", "Y", "Z", "W"} & set(keys):
        return []
    return [f"--sex {sex} had no effect: no chromosome is named X, Y, Z or W, or can be recognised as one."]
