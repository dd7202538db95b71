"""Widgets for any settings dataclass, from its own description."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import panel as pn
import panel_material_ui as mui

from haplolens.core.options import Option, options_of
from haplolens.core.runs.stored import StoredRun
from haplolens_app.charts.markup import tag
from haplolens_app.charts.words import setting_text
from haplolens_app.page.parts import COMPACT, Field, Text, action, row
from haplolens_app.page.session import Session
from haplolens_app.page.store import PageState, Store

_ABOUT = "Only what a change touches runs again, and your edits are replayed. Settings already tried come back at once."
_RERUN = "Running again"


class SettingsForm:
    def __init__(
        self,
        session: Session,
        settings_class: type,
        on_enter: Callable[[], None],
        fixed: Sequence[str] = (),
        **size: Any,
    ) -> None:
        """The settings of the `fixed` stages are not offered, and keep the values that `read` is given."""
        self._class = settings_class
        self.widgets: dict[Option, Any] = {}
        for option in (option for option in options_of(settings_class) if option.stage not in fixed):
            shared = {"label": option.label, "description": option.help, "margin": 0, **size}
            if option.choices or option.type is bool:
                choices = list(option.choices) or {"yes": True, "no": False}
                self.widgets[option] = mui.Select(options=choices, size="small", sx=COMPACT, **shared)
            else:
                self.widgets[option] = Field(session, on_enter=lambda _: on_enter(), **shared)
        self.show(settings_class())

    def show(self, settings: Any) -> None:
        for option, widget in self.widgets.items():
            if isinstance(widget, mui.Select):
                widget.value = getattr(settings, option.name)
            else:
                widget.write(setting_text(option, getattr(settings, option.name)))

    def read(self, others: Any = None) -> Any:
        """The checked settings. An emptied field takes its default."""
        typed = {
            option.name: widget.value if isinstance(widget, mui.Select) else widget.text.strip() or None
            for option, widget in self.widgets.items()
        }
        return replace(others or self._class(), **typed)


def sidebar(store: PageState) -> pn.Column:
    """The open run's settings."""
    session = store.session
    layout = {"sizing_mode": "stretch_width", "margin": 14, "styles": {"gap": "14px"}}
    if not isinstance(store, Store):
        return pn.Column(Text(session, tag("p", "A run's settings appear here once it is open.")), **layout)

    run: StoredRun = store.run

    def apply() -> None:
        settings = form.read(run.settings)
        store.check_saved()
        if settings == run.settings and not session.is_queued(_RERUN):
            session.tell("These are the run's settings already.")
        else:
            store.change(_RERUN, lambda work: run.rerun(settings, work))

    # The slider chooses the level of clones, and what shaped the stored input cannot be changed.
    form = SettingsForm(session, type(run.settings), apply, ("cut", "input"), sizing_mode="stretch_width")
    shown = run.settings

    def follow() -> None:
        """Other tabs change settings too."""
        nonlocal shown
        if shown != run.settings and not session.is_queued(_RERUN):
            form.show(shown := run.settings)

    store.watch(lambda *_: session.soon(follow), "revision")
    form.show(shown)
    buttons = row(
        action(session, "Apply settings", apply, variant="contained", disabled=run.read_only),
        action(session, "Defaults", lambda: form.show(type(run.settings)())),
    )
    heading = Text(session, tag("div", tag("h3", "Settings"), tag("div", _ABOUT, class_="muted")))
    return pn.Column(heading, *form.widgets.values(), buttons, **layout)
