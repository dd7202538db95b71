"""The command line and the dashboard. Only `figure` is public API, and nothing here holds statistics."""

import warnings
from typing import Any


def figure(run: Any, plot: str, output: Any, *, size: str | None = None, **choices: Any) -> None:
    """As `haplolens figure`. `run` is a `Run` or its folder, and `choices` are the flags with underscores."""
    from haplolens_app.cells.scripted import Choices, write_figure

    for name in ("region", "cells", "mark"):
        if isinstance(choices.get(name), str):
            choices[name] = [choices[name]]
    write_figure(run, plot, output, size, Choices(**choices), warnings.warn)
