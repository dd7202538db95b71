"""A form for any settings dataclass, from its own description."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from panel.viewable import Viewable

from haplolens.core.errors import InputError
from haplolens.core.options import Option, options_of
from haplolens_app.charts.markup import button, classes, tag
from haplolens_app.charts.words import setting_text
from haplolens_app.page.parts import Field, Text, row
from haplolens_app.page.session import Session

FIELD_WIDTH = 150
_NOT_A_VALUE = object()


class SettingsForm:
    """Holds each setting as the text that was typed or chosen. An empty text stands for the default."""

    def __init__(
        self, session: Session, settings_class: type, on_enter: Callable[[], None], fixed: Sequence[str] = ()
    ) -> None:
        """The settings of the `fixed` stages are not offered, and keep the values that `read` is given."""
        self.session, self._class = session, settings_class
        self.applied: Any = None  # the run's settings, from which a value that differs is marked
        self.automatic: Mapping[str, str] = {}  # what is chosen for the settings that are left to the data
        self.on_change: Callable[[], None] = lambda: None
        self.options = {option.name: option for option in options_of(settings_class) if option.stage not in fixed}
        self.widgets: dict[str, Any] = {}
        self._chosen: dict[str, str] = {}
        for name, option in self.options.items():
            if option.choices or option.type is bool:
                self.widgets[name] = Text(session, on_click=partial(self._choose, name), sizing_mode=None)
            else:
                self.widgets[name] = Field(
                    session,
                    option.label,
                    lambda _: on_enter(),
                    on_typing=self.changed,
                    description=option.help,
                    width=FIELD_WIDTH,
                )
        self.panel = self._lay_out()
        self.show(settings_class())

    def _lay_out(self) -> Viewable:
        return self.fields(*self.widgets)

    def fields(self, *names: str) -> Viewable:
        return row(*(self.widgets[name] for name in names), styles={"gap": "12px 8px", "padding-top": "7px"})

    def _choose(self, name: str, key: str, shift: bool) -> None:
        self._chosen[name] = key
        self.changed()

    def write(self, **values: Any) -> None:
        for name, value in values.items():
            text = "" if value is None else setting_text(self.options[name], value)
            if isinstance(widget := self.widgets[name], Field):
                widget.write(text)
            else:
                self._chosen[name] = text
        self.changed()

    def show(self, settings: Any) -> None:
        self.write(**{name: getattr(settings, name) for name in self.options})

    def follow(self, before: Any, settings: Any) -> None:
        """Take up a run's new settings, except where something else than those from `before` has been typed."""
        self.applied = settings
        edited = [name for name in self.options if self.value(name) != getattr(before, name)]
        self.write(**{name: getattr(settings, name) for name in self.options if name not in edited})

    def _text(self, name: str) -> Any:
        text = self._chosen[name] if name in self._chosen else self.widgets[name].text.strip()
        return text == "True" if self.options[name].type is bool else text or None

    def value(self, name: str) -> Any:
        """One checked setting; or, while its text is none, something that equals no value."""
        with suppress(InputError):
            return self.options[name].parse(self._text(name))
        return _NOT_A_VALUE

    def is_marked(self, name: str) -> bool:
        return self.applied is not None and self.value(name) != getattr(self.applied, name)

    def read(self, others: Any = None) -> Any:
        """The checked settings."""
        return replace(others or self._class(), **{name: self._text(name) for name in self.options})

    def changed(self) -> None:
        self.session.soon(self._draw)

    def _draw(self) -> None:
        for name, widget in self.widgets.items():
            option = self.options[name]
            widget.visible = not option.method or option.method == self.value("method")
            if isinstance(widget, Field):
                usual = setting_text(option, option.default)
                placeholder = f"auto: {self.automatic[name]}" if name in self.automatic else usual
                widget.param.update(marked=self.is_marked(name), placeholder=placeholder)
            else:
                widget.show(self._choices(option))
        self.on_change()

    def _choices(self, option: Option) -> object:
        labels = {choice: choice for choice in option.choices} or {"True": "yes", "False": "no"}
        if "auto" in labels and option.name in self.automatic:
            labels["auto"] = f"auto: {self.automatic[option.name]}"
        buttons = [button(label, key, on=key == self._chosen[option.name]) for key, label in labels.items()]
        look = classes("line", marked=self.is_marked(option.name))
        return tag("div", tag("span", option.label, class_="muted"), *buttons, class_=look, title=option.help)
