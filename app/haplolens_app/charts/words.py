"""Labels and counts as people read them."""

from collections.abc import Iterable
from typing import Any

from haplolens.core.genome import format_size
from haplolens.core.options import Option

_LABELS = {"ploidy": "Ploidy (mean copies)", "gc": "GC", "loh": "LOH", "baf": "BAF", "snp": "SNP"}
_LABELS |= {"embedding_1": "PC 1", "embedding_2": "PC 2"}


def label_of(column: str) -> str:
    """`ploidy_confidence` as `Ploidy confidence`."""
    text = _LABELS.get(column) or " ".join(_LABELS.get(w, w) if w != "ploidy" else w for w in column.split("_"))
    return text[:1].upper() + text[1:]


def by_label(columns: Iterable[str]) -> dict[str, str]:
    """Columns by their labels. A user's `Clone` beside our `clone` is told apart."""
    labelled: dict[str, str] = {}
    for column in columns:
        label = label_of(column)
        while label in labelled:
            label += " (sheet)"
        labelled[label] = column
    return labelled


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: max(1, letters - 1)] + "…"


def setting_text(option: Option, value: Any) -> str:
    """A setting's value as it would be typed."""
    if value is None:
        return "auto"
    exact = option.size and option.parse(format_size(value)) == value
    return format_size(value) if exact else f"{value:.10g}" if isinstance(value, float) else str(value)
