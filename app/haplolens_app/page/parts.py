"""Small pieces that every view uses: clickable text, layout, and compact Material widgets."""

import base64
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as mui
import param
from panel.custom import JSComponent

from haplolens.core.errors import InputError
from haplolens_app.charts.markup import joined
from haplolens_app.page.files import Uploads
from haplolens_app.page.session import Session
from haplolens_app.resources import asset

_SHRINKS = {"min-width": "0", "min-height": "0"}
_NO_SCROLL_BUTTON = ".scroll-button { display: none; }"  # Panel's would take a row of a grid
_RECONNECTED = "The connection is back. An edit made just as it dropped may be lost, so check the log."
COMPACT = {"& .MuiInputBase-input": {"paddingBlock": "6.5px", "fontSize": 14}}


class Text(JSComponent):
    """HTML from `haplolens_app.markup`. A click on an element with a key calls `on_click(key, shift)`."""

    html = param.String("")
    look = param.String("", doc="Classes of `text.css`.")

    _esm = asset("text.js")
    _stylesheets = [asset("text.css")]  # noqa: RUF012

    def __init__(
        self, session: Session, html: str = "", on_click: Callable[[str, bool], None] | None = None, **options: Any
    ) -> None:
        styles = _SHRINKS | options.pop("styles", {})
        super().__init__(html=str(html), styles=styles, **{"margin": 0, "sizing_mode": "stretch_width", **options})
        self._session, self._on_click = session, on_click

    def show(self, *parts: object) -> None:
        """Replace the content. Plain strings are escaped."""
        self.html = str(joined(parts))

    def _handle_msg(self, data: dict[str, Any]) -> None:
        if (on_click := self._on_click) is not None:
            self._session.gesture(lambda: on_click(str(data["key"]), bool(data["shift"])))


class Field(JSComponent):
    """A box to type in. `text` is always what has been typed before the gesture that is being handled."""

    label = param.String("")
    placeholder = param.String("")
    description = param.String("")
    rows = param.Integer(1)
    disabled = param.Boolean(False)
    marked = param.Boolean(False, doc="What it holds has not been applied.")
    focused = param.Boolean(False, doc="It takes the keyboard when it appears.")
    written = param.List([0, ""], doc="How many times the server has replaced the text, and with what.")

    _esm = asset("field.js")
    _stylesheets = [asset("text.css")]  # noqa: RUF012

    def __init__(
        self,
        session: Session,
        label: str,
        on_enter: Callable[[str], None] | None = None,
        text: str = "",
        on_typing: Callable[[], None] = lambda: None,
        **options: Any,
    ) -> None:
        super().__init__(label=label, written=[0, text], **{"margin": 0, **options})
        self.text, self._session, self._on_enter, self._on_typing = text, session, on_enter, on_typing

    def write(self, text: str) -> None:
        """Replace the text, even if it is still being typed."""
        self.text, self.written = text, [self.written[0] + 1, text]

    def _handle_msg(self, data: dict[str, Any]) -> None:
        def take() -> None:
            self.text = str(data["text"])
            self._on_typing()
            if data["enter"] and self._on_enter is not None:
                self._on_enter(self.text)

        (self._session.gesture if data["enter"] else self._session.soon)(take)


class Bridge(JSComponent):
    """The page's line to the keyboard, the address bar, the downloads folder and full screen.

    It also tells the user when the server no longer answers.
    """

    keys = param.List(doc="The keys that mean something now.")
    presenting = param.Boolean(False)
    address = param.Dict({"query": "", "selection": ""}, doc="What the browser's history keeps of this view.")
    token = param.String("", doc="The session's, which the browser tab keeps for the page that replaces this one.")

    _esm = asset("connection.js") + asset("enlarge.js") + asset("bridge.js")

    def __init__(self, session: Session, **handlers: Callable[[str], None]) -> None:
        """`handlers` hear of a `key`, of a slide's `scale`, and of the `address` and `selection` that Back led to."""
        super().__init__(width=0, height=0, margin=0, token=session.token)
        self._session = session
        self._handlers = handlers | {"earlier": session.take_over, "reconnected": lambda _: session.tell(_RECONNECTED)}

    def _handle_msg(self, data: dict[str, Any]) -> None:
        if data.get("ping"):
            self._send_msg({"pong": True})
            return
        for name, value in data.items():
            self._session.soon(partial(self._handlers[name], str(value)))

    def save(self, name: str, content: bytes) -> None:
        self._send_msg({"name": name, "data": base64.b64encode(content).decode()})


class Dropper(JSComponent):
    """Takes dropped or chosen files into the data folder, and calls `on_files` with those of each drop."""

    label = param.String("")
    anywhere = param.Boolean(False, doc="It takes what is dropped on the page beside every other, and shows only then.")

    _esm = asset("dropper.js")
    _stylesheets = [asset("text.css")]  # noqa: RUF012

    def __init__(self, session: Session, label: str, on_files: Callable[[list[Path]], None], **options: Any) -> None:
        super().__init__(label=label, **{"margin": 0, "height": 44, "sizing_mode": "stretch_width", **options})
        self._session, self._on_files = session, on_files
        self._uploads = Uploads(session.data_folder)
        self._received = list[Path]()

    def _handle_msg(self, data: dict[str, Any]) -> None:
        self._session.soon(lambda: self._receive(data))

    def _receive(self, data: dict[str, Any]) -> None:
        try:
            path = self._uploads.receive(data["name"], data["size"], data["offset"], base64.b64decode(data["data"]))
        except InputError:
            self._received = []
            self._send_msg({"ok": False})
            raise
        self._send_msg({"ok": True})
        if path is not None:
            self._received.append(path)
            if data["last"]:
                received, self._received = self._received, []
                self._on_files(received)


def grid(*children: Any, columns: str = "1fr", rows: str = "1fr", gap: str = "0", **options: Any) -> pn.Column:
    """A CSS grid that fills its place. A track of `1fr` may shrink below its content, so the page never scrolls."""

    def tracks(text: str) -> str:
        return " ".join(f"minmax(0, {size})" if size.endswith("fr") else size for size in text.split())

    if columns == "1fr":
        for index, child in enumerate(children, 1):
            if "grid-area" not in child.styles:
                child.styles = child.styles | {"grid-row": str(index)}  # so that hiding one moves no other
    styles = {"grid-template-columns": tracks(columns), "grid-template-rows": tracks(rows)}
    styles |= _SHRINKS | {"gap": gap} | options.pop("styles", {})
    layout = pn.Column(
        *children,
        styles=styles,
        stylesheets=[_NO_SCROLL_BUTTON],
        **{"margin": 0, "sizing_mode": "stretch_both", **options},
    )

    def follow_visibility(*_: object) -> None:
        """A `display` of our own overrides the one that Bokeh hides things with."""
        layout.styles = layout.styles | {"display": "grid" if layout.visible else "none"}

    layout.param.watch(follow_visibility, "visible")
    follow_visibility()
    return layout


def place(area: str, visible: bool = False) -> pn.Column:
    """One of several places that share a grid's `area`, to be shown in turn. Each is filled when first needed."""
    return pn.Column(visible=visible, margin=0, sizing_mode="stretch_both", styles=_SHRINKS | {"grid-area": area})


def row(*children: Any, **options: Any) -> pn.Row:
    """Controls side by side, wrapping if they must."""
    styles = _SHRINKS | {"gap": "8px", "align-items": "center", "flex-wrap": "wrap"} | options.pop("styles", {})
    for child in children:
        child.align = "center"
    return pn.Row(*children, styles=styles, **{"margin": 0, "sizing_mode": "stretch_width", **options})


def select(store: param.Parameterized, name: str, label: str, options: Any, width: int = 150) -> mui.Select:
    """A drop-down list tied to a parameter."""
    widget = mui.Select(
        label=label, options=options, value=getattr(store, name), size="small", width=width, margin=0, sx=COMPACT
    )
    widget._debounce = 0  # or Panel waits 50 ms for further changes, a quarter of the time that a new layer takes
    widget.param.watch(lambda event: store.session.soon(lambda: setattr(store, name, widget.value)), "value")

    def follow(event: param.parameterized.Event) -> None:
        if event.new in widget.values:  # a value that is not among the options yet comes with them
            widget.value = event.new

    store.param.watch(follow, name)
    return widget


def action(session: Session, label: str, on_click: Callable[[], None], **options: Any) -> mui.Button:
    options = {
        "variant": "outlined",
        "size": "small",
        "margin": 0,
        "sx": {"textTransform": "none", "paddingBlock": "4px", "minHeight": 0},
        **options,
    }
    return mui.Button(label=label, on_click=lambda _: session.gesture(on_click), **options)
