"""A page of a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

from haplolens.core.options import Checked, options_of
from haplolens_app.charts.spec import Sheet


@dataclass(frozen=True, eq=False)
class Slide:
    """Its parts stand in this order."""

    title: str
    note: str = ""
    facts: Mapping[str, object] = field(default_factory=dict)
    paragraphs: Sequence[str] = ()
    sheet: Sheet | None = None
    table: pd.DataFrame | None = None
    colours: Mapping[str, str] = field(default_factory=dict)  # values of the table that get a swatch
    optional: int = 0  # a PDF that would be too long leaves out the slides with the highest numbers


def local_time(stamp: str) -> str:
    """An edit's time as the clock of this machine showed it."""
    try:
        return datetime.fromisoformat(stamp).astimezone().strftime("%Y-%m-%d %H:%M")
    except ValueError:
        return stamp


def settings_text(settings: Checked) -> str:
    """Every field of a settings dataclass, for a methods paragraph."""
    values = [(option.label.lower(), getattr(settings, option.name)) for option in options_of(type(settings))]
    return (
        "Settings: " + "; ".join(f"{label} {'automatic' if value is None else value}" for label, value in values) + "."
    )
