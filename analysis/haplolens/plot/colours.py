"""The colours that the field reads copy numbers by, as tables of 256 codes."""

from collections.abc import Callable, Sequence
from colorsys import rgb_to_hls
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

PAPER = "#ffffff"
NO_VALUE = 255
DOUBLING_COLOUR = "#d81b60"
# As in SIGNALS, but for the last three: its pale violets look like a loss to people who are colour-blind.
_TOTALS = "#3182BD #9ECAE1 #CCCCCC #FDCC8A #FC8D59 #E34A33 #B30000 #980043 #DC1D78 #E2609A #8A2B8F #4A1060"
TOTAL_COLOURS = _TOTALS.lower().split()
# For each total, from the most balanced state to LOH.
_HUES = (
    ("#08519c", "#08519c"),
    ("#9ecae1", "#9ecae1"),
    ("#cccccc", "#5c5c5c"),
    ("#fed88b", "#c98a12"),
    ("#fca587", "#a50e15"),
    ("#dd8cb7", "#951070"),
    ("#b3b6fc", "#4f35b0"),
    ("#9bf3f4", "#053143"),
    ("#aad571", "#766f0b"),
)
# From a slight excess of one haplotype to LOH.
_GREENS, _PURPLES = ("#a9d998", "#4fa85c", "#0b5d2a"), ("#ccb0da", "#9a68b8", "#5c1a73")
# For samples and annotations: muted, so that they are not taken for clones.
# Any two are at least 20 apart in CIELAB, where 2.3 can just be seen.
CATEGORIES = (
    "#46627a", "#cdb58b", "#7eb5a3", "#9b4d5e", "#b7b0dd", "#879644", "#bf807a", "#725a3b", "#a2d5e7", "#4a328c",
    "#cf6937", "#83ee98", "#fe9afb", "#1486e6", "#155033", "#e6da68", "#14ecd4", "#861319", "#0b9055", "#ff7a92",
)  # fmt: skip
FLAG_COLOURS = (PAPER, "#d81b60", "#fbc02d", "#6d4c41", "#78909c")  # in the order of FLAGS
UNASSIGNED_COLOUR = "#b8bcc2"
SEQUENTIAL = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
_PER_HAPLOTYPE = 15  # copy numbers that a pair's code tells apart


@dataclass(frozen=True)
class Legend:
    entries: Sequence[tuple[str, str]]  # name and colour
    title: str = ""


def blend(stops: Sequence[str], at: float) -> str:
    """The colour at a place from 0 to 1 along evenly spaced `stops`."""
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops])
    return "#" + bytes(round(np.interp(at, np.linspace(0, 1, len(stops)), channel)) for channel in channels.T).hex()


def ramp(stops: Sequence[str], places: np.ndarray) -> np.ndarray:
    """`blend` at many places, to the nearest hundredth."""
    return _ramp(tuple(stops))[np.rint(100 * places).astype(int)]


@cache
def _ramp(stops: tuple[str, ...]) -> np.ndarray:
    return np.array([blend(stops, step / 100) for step in range(101)], object)


def darker(colours: Sequence[str] | np.ndarray) -> np.ndarray:
    """For the outlines of dots, so that pale ones show on white."""
    distinct, which = np.unique(np.asarray(colours, str), return_inverse=True)
    return np.array([blend((colour, "#000000"), 0.3) for colour in distinct], object)[which]


def are_alike(one: str, other: str) -> bool:
    """Whether small dots of two colours would be hard to tell apart, as shades of one hue are."""
    hues = [rgb_to_hls(*(channel / 255 for channel in bytes.fromhex(colour[1:])))[0] for colour in (one, other)]
    return abs((hues[0] - hues[1] + 0.5) % 1 - 0.5) < 0.05


def legible_on(colour: str) -> str:
    """Black or white, in either theme."""
    return "#000000" if np.dot(list(bytes.fromhex(colour[1:])), (0.3, 0.59, 0.11)) > 130 else "#fefefe"


@dataclass(frozen=True, eq=False)
class Scale:
    """What each code is called and how it is painted. NO_VALUE is for what is missing."""

    title: str
    names: Sequence[str]
    colours: Sequence[str]
    missing: str = "no call"
    limits: tuple[float, float] | None = None  # of a continuous scale
    keys: Sequence[int] = ()  # the codes that a continuous scale's legend shows

    @cached_property
    def palette(self) -> np.ndarray:
        return np.array([*self.colours, *[PAPER] * (NO_VALUE + 1 - len(self.colours))], object)

    @cached_property
    def states(self) -> list[str]:
        names = [*self.names, *[self.missing] * (NO_VALUE + 1 - len(self.names))]
        return [f"{self.title}: {name}" for name in names]

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The codes of a continuous scale's values."""
        assert self.limits is not None
        low, high = self.limits
        steps = np.rint((values - low) * ((len(self.names) - 1) / (high - low))).clip(0, len(self.names) - 1)
        return np.where(np.isnan(steps), NO_VALUE, steps).astype(np.uint8)

    def legend(self, codes: np.ndarray | None = None, rare: float = 0.0) -> Legend:
        """An entry per colour among `codes`, but for those of less than a `rare` share of them."""
        seen = np.ones(NO_VALUE + 1) if codes is None else np.bincount(codes.ravel(), minlength=NO_VALUE + 1)
        groups: dict[str, list[int]] = {}
        for code in self.keys or np.flatnonzero(seen[: len(self.names)] > rare * seen.sum()).tolist():
            groups.setdefault(self.colours[code], []).append(code)
        entries = []
        for colour, members in groups.items():
            shown = sorted(sorted(members, key=lambda code: -seen[code])[:2])
            entries.append((", ".join(self.names[code] for code in shown) + "…" * (len(members) > 2), colour))
        if codes is not None and seen[NO_VALUE] and self.missing:
            entries.append((self.missing, PAPER))
        return Legend(entries, self.title)


def continuous(
    title: str,
    low: float,
    high: float,
    stops: Sequence[str],
    name: Callable[[float], str],
    keys: int = 5,
    steps: int = 241,
) -> Scale:
    places = np.linspace(0, 1, steps)
    names = [name(low + at * (high - low)) for at in places]
    colours = [blend(stops, at) for at in places]
    return Scale(
        title=title,
        names=names,
        colours=colours,
        missing="no data",
        limits=(low, high),
        keys=np.linspace(0, steps - 1, keys).astype(int).tolist(),
    )


def totals(title: str) -> Scale:
    return Scale(title, [str(copies) for copies in range(128)], [TOTAL_COLOURS[min(c, 11)] for c in range(128)])


def _pairs(
    title: str, colour: Callable[[int, int], str], rank: Callable[[int, int], tuple]
) -> tuple[Scale, np.ndarray]:
    """A scale of states `a|b`, in the legend's order, and the (a, b) table of codes whose last row is for MISSING."""
    top = _PER_HAPLOTYPE - 1
    pairs = sorted(((a, b) for a in range(top + 1) for b in range(top + 1)), key=lambda pair: rank(*pair))
    codes = np.full((top + 2, top + 2), NO_VALUE, np.uint8)
    codes[tuple(np.array(pairs).T)] = np.arange(len(pairs))
    names = ["|".join(f"{copies}{'+' if copies == top else ''}" for copies in pair) for pair in pairs]
    return Scale(title, names, [colour(*pair) for pair in pairs]), codes


def _allele_colour(a: int, b: int) -> str:
    total, minor = a + b, min(a, b)
    return blend(
        _HUES[min(total, len(_HUES) - 1)], 1 - minor / max(1, total // 2) if total < len(_HUES) else minor == 0
    )


def _lean(a: int, b: int) -> int:
    """0 if balanced; 1 for an excess of A, 2 for threefold and 3 for LOH; the same below zero for B."""
    major, minor = max(a, b), min(a, b)
    return int(np.sign(a - b)) * (3 if minor == 0 else 2 if major >= 3 * minor else 1)


def _haplotype_colour(a: int, b: int) -> str:
    if a == b:
        return ("#08519c", "#dcdcdc", "#acb2b3")[min(a, 2)]
    return (_GREENS if a > b else _PURPLES)[abs(_lean(a, b)) - 1]


TOTAL = totals("Total copies")
ALLELE, _ALLELE_CODES = _pairs("Copies, major|minor", _allele_colour, lambda a, b: (a + b, a))
HAPLOTYPE, _HAPLOTYPE_CODES = _pairs("Copies, A|B", _haplotype_colour, lambda a, b: (-_lean(a, b), a + b))
LOH = Scale(
    "Heterozygosity",
    ("both kept", "LOH, A kept", "LOH, B kept", "both lost", "one in the germline"),
    ("#dcdcdc", _GREENS[2], _PURPLES[2], "#08519c", "#f1dbc4"),
)
DEPTH = continuous("Depth in copies", 0, 11, TOTAL_COLOURS, lambda v: f"{v:.3g}{'+' if v == 11 else ''}", 12, 221)
BAF = continuous("BAF, share of B", 0, 1, (*_GREENS[::-1], "#dcdcdc", *_PURPLES), "{:.2f}".format)
CONFIDENCE = continuous(
    "Confidence", 0, 100, ("#67000d", "#cb181d", "#fb6a4a", "#fcbba1", "#dcdcdc"), "{:.0f}%".format, 5, 101
)


def total_codes(copies: np.ndarray) -> np.ndarray:
    """MISSING, which is -1, becomes NO_VALUE."""
    return copies.astype(np.uint8)


def allele_codes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _ALLELE_CODES[np.maximum(a, b).clip(max=_PER_HAPLOTYPE - 1), np.minimum(a, b).clip(max=_PER_HAPLOTYPE - 1)]


def haplotype_codes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _HAPLOTYPE_CODES[a.clip(max=_PER_HAPLOTYPE - 1), b.clip(max=_PER_HAPLOTYPE - 1)]


def loh_codes(a: np.ndarray, b: np.ndarray, heterozygous: np.ndarray) -> np.ndarray:
    """`heterozygous` is false for a male's X, where one haplotype is all there ever was."""
    codes = (b == 0).astype(np.uint8) + 2 * (a == 0).astype(np.uint8)
    codes[(codes < 3) & ~heterozygous] = 4
    codes[a < 0] = NO_VALUE
    return codes
