"""Finds the modules that show a run of a given kind.

For the kind K, `figures.K` has

- `summary(run)`: one line of text;
- `inputs(run)`: for the Data tab, figures by name, the input files, and warnings;
- `quality(run)`: the charts of the Data tab, by name;
- `slides(run)`: the report's pages, to which the bookmarks, the curation log and the methods are added;
- `bookmark(run, view)`: the sheet for a `Store.snapshot`, or None;
- `methods(run)`: paragraphs that say what was done, with the settings.

`views.K` has `State`, a subclass of `Store`; `TABS`, the `View` classes by name, which stand between Data and
Present, the first being where a run opens. The sidebar is made from the run's `settings` and `rerun(settings, work)`.
"""

from importlib import import_module
from types import ModuleType


def figures_of(kind: str) -> ModuleType:
    return import_module(f"haplolens_app.figures.{kind}")


def views_of(kind: str) -> ModuleType:
    return import_module(f"haplolens_app.views.{kind}")
