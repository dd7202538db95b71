"""The page: a bar with the tabs, the open tab, the settings, and what is running or went wrong."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

import panel as pn
import panel_material_ui as mui
from bokeh.document import Document
from bokeh.themes import Theme
from panel.util import edit_readonly

from haplolens.core.errors import listing
from haplolens.core.runs.notes import warnings_and_remarks
from haplolens_app.charts.markup import button, classes, tag
from haplolens_app.charts.words import plural
from haplolens_app.kinds import kind_of
from haplolens_app.page.parts import Bridge, Dropper, Text, grid, place
from haplolens_app.page.session import Session, open_loaded
from haplolens_app.page.store import PageState, Store
from haplolens_app.page.thread import ServerThread
from haplolens_app.page.view import View
from haplolens_app.resources import ASSETS
from haplolens_app.shell.address import Address
from haplolens_app.shell.data import Data
from haplolens_app.shell.dialogs import bookmark_form, download_form, notes_form
from haplolens_app.shell.present import Present, Slides
from haplolens_app.shell.settings import Sidebar
from haplolens_app.snapshot import Snapshot

# Animations would compete with the plots for the browser's time.
_STILL = {
    "MuiMenu": {"defaultProps": {"transitionDuration": 0}},
    "MuiButtonBase": {"defaultProps": {"disableRipple": True}},
}
# In the dark, Material lightens a dialog, and a field's label would sit on a darker patch.
_ONE_PAPER = {"MuiDialog": {"styleOverrides": {"paper": {"backgroundImage": "none", "border": "1px solid #555"}}}}
_THEME = {
    "light": {"palette": {"primary": {"main": "#1b4f8a"}}, "components": _STILL},
    "dark": {"palette": {"primary": {"main": "#7db4f0"}}, "components": _STILL | _ONE_PAPER},
}
_PAGE_STYLE = {
    "& .header": {"backgroundColor": "#16324f", "backgroundImage": "none", "boxShadow": "none", "color": "#fff"},
    "& .MuiToolbar-root": {"minHeight": "52px !important", "height": 52, "margin": 0},
    "& .header .MuiLinearProgress-root": {"display": "none"},
    "& .title": {"fontSize": 20, "fontWeight": 500},
    "@media (max-width: 1400px)": {"& .title": {"display": "none"}},
    "& .logo": {"height": "28px !important"},
    "&.mui-dark": {"--accent-colour": "#7db4f0"},
}
_PRESENTING_STYLE = {"& .header": {"display": "none"}, "& .main .MuiToolbar-root": {"display": "none"}}
_FLOATING = {
    "position": "fixed",
    "bottom": "18px",
    "left": "50%",
    "transform": "translateX(-50%)",
    "z-index": "2000",
    "pointer-events": "none",
    "max-width": "70vw",
}


class Shell:
    """One browser tab's page. Tabs are built when first opened and then kept, with their zoom."""

    def __init__(self, session: Session, first_run: Path | None = None, view: Snapshot | None = None) -> None:
        """`first_run` is the one that the server started with, and `view` that of the address."""
        self.session, self._first_run, session.asked_view = session, first_run, view
        self.store = PageState(session)
        self._tabs: dict[str, Callable[[], View[PageState]]] = {}
        self._views: dict[str, View[PageState]] = {}
        self._bar = Text(session, on_click=self._bar_clicked, look="bar", height=52, margin=(0, 0, 0, 18))
        self._status = Text(session, on_click=self._status_clicked, look="status", styles=_FLOATING, sizing_mode=None)
        self._slides = Slides(session)
        self._bridge = Bridge(
            session, key=self._key_pressed, address=self._visit, selection=self._reselect, scale=self._slides.rescale
        )
        self._main = grid()
        self._sidebar = pn.Column(sizing_mode="stretch_both", margin=0)
        self._main.styles = self._main.styles | {"grid-area": "1 / 1"}
        self._dialogs = pn.Column(width=0, height=0, margin=0)
        dropper = Dropper(session, "Drop files to start a new analysis", self._dropped, anywhere=True, height=0)
        unseen = self._status, self._bridge, self._dialogs, dropper
        hidden = pn.Row(*unseen, height=0, margin=0, styles={"grid-area": "2 / 1"})
        self.page = mui.Page(
            title="haplolens",
            logo=str(ASSETS / "logo.svg"),
            favicon=str(ASSETS / "logo.svg"),
            header=[self._bar],
            main=[grid(self._slides.panel, self._main, hidden, rows="1fr 0")],
            sidebar=[self._sidebar],
            sidebar_open=False,
            dark_theme=session.dark,
            sidebar_width=350,
            theme_config=_THEME,
            sx=_PAGE_STYLE,
        )
        # By default a page follows the whole server's activity, which costs every open page an update per gesture.
        with edit_readonly(self.page):
            self.page.busy = False
        self.page.param.watch(lambda event: setattr(session, "dark", event.new), "dark_theme")
        self.page.param.watch(lambda _: session.soon(self._fill_sidebar), "sidebar_open")
        for callback, names in (
            (self._open, ["run"]),
            (self._show_status, ["job", "waiting", "message", "question"]),
            (self._present, ["slide"]),
            (self._show_address, ["dark"]),
        ):
            session.param.watch(lambda *_, callback=callback: session.soon(callback), names)
        session.param.watch(lambda event: self._bridge.save(*event.new) if event.new else None, "download")
        self._open()
        self._show_status()

    def _open(self) -> None:
        run, before = self.session.run, self.store
        if self.session.asked_view is None and run and isinstance(before, Store) and before.run.path == run.path:
            self.session.asked_view = before.address()
        self.store.close()
        self._tabs, self._views = {"Data": lambda: Data(self.store)}, {}
        if run is None:
            self.store = PageState(self.session, tab="Data")
        else:
            store, views = kind_of(run).tabs(self.session, run)
            self.store, self._slides.store, store.tab = store, store, next(iter(views))
            self._tabs |= {**views, "Present": partial(Present, store, self._slides)}
        # Each tab has a place of its own, so that filling one does not redraw the others.
        self._places = {name: place("1 / 1") for name in self._tabs}
        self._sidebar.objects = []
        self.page.sidebar_open = False
        self.store.watch(lambda *_: self.session.soon(self._show_tab), "tab")
        self.store.watch(lambda *_: self.session.soon(self._show_bar), "revision")
        self.store.watch(lambda *_: self.session.soon(self._show_address), *set(self.store.param) - {"name"})
        self._take_view()
        self._show_tab()
        self._show_address()
        self._main.objects = list(self._places.values())

    def _take_view(self) -> None:
        view, self.session.asked_view, tab = self.session.asked_view, None, self.store.tab
        if view and isinstance(self.store, Store):
            try:
                self.store.restore(view)
            except (ValueError, TypeError, LookupError, AttributeError):
                self.store.restore({})
                self.session.tell("The view in this address does not fit the run, so it opens as usual.")
            self.store.tab = self.store.tab if self.store.tab in self._tabs else tab

    def _show_address(self) -> None:
        session, store = self.session, self.store
        view, selection = (store.address(), store.packed_selection()) if isinstance(store, Store) else ({}, "")
        address = Address(session.run.path if session.run else None, session.dark, view)
        self._bridge.address = {"query": address.written(session.data_folder, self._first_run), "selection": selection}

    def _reselect(self, packed: str) -> None:
        if isinstance(self.store, Store):
            self.store.select_packed(packed)

    def _visit(self, query: str) -> None:
        session = self.session
        path, _, self.session.asked_view = Address.read(query, session.data_folder, self._first_run)
        self._bridge.address = {"query": query.removeprefix("?"), "selection": ""}
        if path is None:
            session.run = None
        elif session.run is None or path.resolve() != session.run.path.resolve():
            session.open(path)
        else:
            self._take_view()

    def _dropped(self, paths: list[Path]) -> None:
        self.store.tab = "Data"
        self._show_tab()
        data = self._views["Data"]
        assert isinstance(data, Data)
        data.add_inputs(paths)

    def _fill_sidebar(self) -> None:
        if self.page.sidebar_open and not self._sidebar.objects:
            self._sidebar.objects = [Sidebar(self.store).panel]

    def _show_tab(self) -> None:
        tab = self.store.tab
        if tab not in self._tabs:
            self.store.tab = next(iter(self._views))
            return
        if tab not in self._views:
            self._views[tab] = self._tabs[tab]()
            self.session.flush()  # drawing is quicker before the plots join the document
            self._places[tab].objects = [self._views[tab].panel]
        for name, holder in self._places.items():
            holder.visible = name == tab
        self._show_bar()
        self._listen()

    def _show_bar(self) -> None:
        run = self.session.run
        tabs = [button(name, f"tab {name}", on=name == self.store.tab) for name in self._tabs]
        if run is None or not isinstance(self.store, Store):
            self._bar.show(tag("nav", *tabs))
            return
        state = " (moved)" if run.has_moved else " (read-only)" if run.read_only else ""
        name = run.path.resolve().name + state
        summary = kind_of(run).summary(self.store.as_shown())
        about = tag(
            "div",
            tag("b", name),
            *(tag("span", part) for part in summary.split(" · ")),
            class_="summary",
            title=summary,
        )
        warnings, remarks = map(len, warnings_and_remarks((*run.notes, *run.notes_on_edits)))
        on_notes = f"{plural(warnings, 'warning')} and {plural(remarks, 'remark')} about this result"
        keeps = self.store.tab not in self._views or self._views[self.store.tab].bookmarkable
        tools = [
            button(f"⚠ {warnings}" if warnings else "Notes", "notes", on_notes, on=bool(warnings))
            if warnings + remarks
            else None,
            button("Settings", "settings", "Bin size, thresholds and ploidy candidates"),
            button("Bookmark", "bookmark", "Keep this view for the Present tab", disabled=not keeps),
            button("Figure", "figure", "Download a plot as SVG, PDF or PNG", disabled=self.store.tab == "Present"),
        ]
        self._bar.show(tag("nav", *tabs), about, tag("nav", *tools, style="margin-left: auto"))

    def _bar_clicked(self, key: str, shift: bool) -> None:
        if key.startswith("tab "):
            self.store.tab = key.removeprefix("tab ")
            return
        if key == "settings":
            self.page.sidebar_open = not self.page.sidebar_open
            return
        assert isinstance(self.store, Store)

        def close() -> None:
            dialog.open = False

        if key == "notes":
            title, form = "Before you trust this result", notes_form(self.store)
        elif key == "bookmark":
            self.store.check_saved()
            title, form = "Bookmark this view", bookmark_form(self.store, close)
        else:
            title = "Download a figure"
            form = download_form(self.store, self._views[self.store.tab].figures(), close)
        dialog = mui.Dialog(
            form,
            title=title,
            open=True,
            show_close_button=True,
            close_on_click=True,
            width_option="sm" if key == "notes" else "xs",
        )
        self._dialogs.objects = [dialog]

    def _show_status(self) -> None:
        session, notices = self.session, []
        if session.question is not None:
            text, answers = session.question
            notices.append(tag("div", tag("span", text), *(button(label, f"answer {label}") for label in answers)))
        if session.job is not None:
            stage, done = session.job
            if session.waiting:
                stage += f". Waiting: {listing(session.waiting).lower()}"
            notices.append(tag("div", tag("span", stage), tag("progress", value=done), button("Cancel", "cancel")))
        if session.message is not None:
            severity, text = session.message
            severity = classes(severity, fading=severity == "info")
            notices.append(tag("div", tag("span", text), button("Close", "close"), class_=severity, role="alert"))
        self._status.show(*notices)

    def _status_clicked(self, key: str, shift: bool) -> None:
        if key == "cancel":
            self.session.cancel()
        elif key == "close":
            self.session.message = None
        elif self.session.question is not None and (answer := self.session.question[1].get(key.partition(" ")[2])):
            answer()

    def _present(self) -> None:
        presenting = self._bridge.presenting = self.session.slide is not None
        self._main.visible = not presenting
        self.page.sx = _PAGE_STYLE | (_PRESENTING_STYLE if presenting else {})
        if presenting:
            self.page.sidebar_open, self.session.message = False, None
        self._listen()

    def _keys(self) -> dict[str, Callable[[], None]]:
        view = self._views.get(self.store.tab)
        return self._slides.keys if self.session.slide is not None else view.keys if view else {}

    def _listen(self) -> None:
        self._bridge.keys = list(self._keys())

    def _key_pressed(self, key: str) -> None:
        if key in self._keys():
            self.session.gesture(self._keys()[key])


def build_page(run: Path | None, data_folder: Path, document: Document) -> mui.Page:
    """The page for one visitor. A run that cannot be opened leaves the Data tab, and a message."""
    # Material leaves alone the parts that the document's theme names. Charts style their own axes.
    document.theme = Theme(json={"attrs": {"Axis": {}, "Grid": {}}})
    thread = ServerThread(document)
    arguments = document.session_context.request.arguments
    session = Session(data_folder, thread)
    try:
        query = urlencode({name: values[-1] for name, values in arguments.items() if not name.startswith("bokeh")})
        path, session.dark, view = Address.read(query, session.data_folder, run)
        if path is not None:
            session.show(open_loaded(path))
        shell = Shell(session, run, view)
    except Exception as error:
        session = Session(data_folder, thread)
        session.explain(error)
        shell = Shell(session, run)
    session.flush()
    pn.state.onload(session.loaded)
    return shell.page
