"""Labels and counts as people read them."""

_LABELS = {"ploidy": "Ploidy (mean copies)", "gc": "GC", "loh": "LOH", "baf": "BAF", "snp": "SNP"}
_LABELS |= {"embedding_1": "PC 1", "embedding_2": "PC 2"}


def label_of(column: str) -> str:
    """`ploidy_confidence` as `Ploidy confidence`."""
    text = _LABELS.get(column) or " ".join(_LABELS.get(w, w) if w != "ploidy" else w for w in column.split("_"))
    return text[:1].upper() + text[1:]


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: max(1, letters - 1)] + "…"
