"""HTML built so that users' text stays text: whatever is not `Markup` already is escaped."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from haplolens_app.charts.ink import ACCENT, INK, PAPER
from haplolens_app.charts.spec import Chart, Legend


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """An element. `class_` and `data_key` become `class` and `data-key`; None and False are left out."""
    pairs = [(key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items()]
    opening = "".join(f' {key}="{escape(value)}"' for key, value in pairs if value is not None and value is not False)
    return Markup(f"<{name}{opening}>{joined(children)}</{name}>")


def classes(*always: str, **wanted: bool) -> str:
    return " ".join([*always, *(name for name, is_wanted in wanted.items() if is_wanted)])


def joined(parts: Collection[Any]) -> Markup:
    return Markup("").join(part for part in parts if part is not None)


def swatch(colour: str) -> Markup:
    themed = {PAPER: "none", INK: "var(--ink)", ACCENT: "var(--accent)"}
    return tag("i", class_="swatch", style=f"background: {themed.get(colour, colour)}")


def button(
    label: str, key: str, title: str | None = None, *, on: bool = False, disabled: bool = False, repeats: bool = False
) -> Markup:
    """A small button. A click on it reaches the enclosing `Text` as `key`, and a double click twice if it `repeats`."""
    look = "on" if on else None
    return tag("button", label, data_key=key, title=title, class_=look, disabled=disabled and "", data_repeats=repeats)


def legend_html(legend: Legend, keys: Sequence[str] | None = None) -> Markup:
    entries = [
        tag("span", swatch(colour), name, data_key=keys[index] if keys else None, title=name)
        for index, (name, colour) in enumerate(legend.entries)
    ]
    return tag("div", tag("b", legend.title) if legend.title else None, *entries, class_="legend")


def caption_html(chart: Chart) -> Markup:
    return tag(
        "div",
        tag("h3", chart.title) if chart.title else None,
        chart.legend and legend_html(chart.legend),
        class_="line",
    )


def cell_text(value: object) -> str:
    """A table's value as people read it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if isinstance(value, float | np.floating):
        size = abs(float(value))
        return format(value, ",.0f" if size >= 1000 else ".2f" if size >= 0.01 else ".2g")
    return f"{value:,}" if isinstance(value, int | np.integer) else str(value)


def table_html(
    table: pd.DataFrame,
    keys: Sequence[str] | None = None,
    chosen: Collection[str] = (),
    colours: Mapping[str, str] | None = None,
) -> Markup:
    """A table whose rows can be clicked if they have `keys`. A value named in `colours` gets its swatch."""
    classes = ["number" if pd.api.types.is_numeric_dtype(kind) else None for kind in table.dtypes]
    head = tag("tr", *(tag("th", name, class_=style) for name, style in zip(table.columns, classes, strict=True)))
    rows = []
    for index, values in enumerate(table.itertuples(index=False)):
        cells = [
            tag(
                "td",
                swatch(colours[v]) if colours and isinstance(v, str) and v in colours else None,
                cell_text(v),
                class_=style,
            )
            for v, style in zip(values, classes, strict=True)
        ]
        key = keys[index] if keys else None
        rows.append(tag("tr", *cells, data_key=key, tabindex=key and 0, class_="on" if key in chosen else None))
    return tag("table", tag("thead", head), tag("tbody", *rows))


def facts(values: Mapping[str, object]) -> Markup:
    """Labelled figures, side by side."""
    items = [tag("div", tag("b", cell_text(value)), tag("span", name)) for name, value in values.items()]
    return tag("div", *items, class_="facts")
