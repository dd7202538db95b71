"""The Present tab, and the presentation that steps through its bookmarks."""

import base64
import json
import zlib
from collections.abc import Callable
from functools import partial

from haplolens.core.runs.stored import StoredRun
from haplolens.core.work import Work
from haplolens_app.charts.markup import button, joined, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.charts.words import shortened
from haplolens_app.kinds import kind_of
from haplolens_app.page.parts import Field, Text, action, grid, place, row
from haplolens_app.page.session import Session
from haplolens_app.page.sheet import LiveSheet
from haplolens_app.page.store import Store
from haplolens_app.page.view import View
from haplolens_app.shell.dialogs import note_field
from haplolens_app.snapshot import Snapshot

_PREVIEW_DOTS_PER_INCH = 110
_HOW = (
    "Set up a view in any tab (layer, zoom, order, selection) and press Bookmark in the top bar.",
    "Present steps through the bookmarks with the arrow keys, full screen. The plots stay live, and Esc ends it.",
    "The reports hold the summary, these bookmarks, heatmaps, tree, quality, the curation log and the methods.",
)


class Slides:
    """A presentation: each bookmark's figure alone, under its title."""

    store: Store[StoredRun]

    def __init__(self, session: Session) -> None:
        self.session, self._scale = session, 1.0
        self._heading = Text(session, on_click=lambda key, _: self.keys[key](), look="slide", styles={"height": "auto"})
        self._figure, self._sheet = place("2 / 1", True), Sheet([[None]])
        self.panel = grid(self._heading, self._figure, rows="auto 1fr", visible=False, styles={"grid-area": "1 / 1"})
        self.keys: dict[str, Callable[[], None]] = {"Escape": self.stop}
        self.keys |= dict.fromkeys(("ArrowRight", "ArrowDown", "PageDown", " "), partial(self.step, 1))
        self.keys |= dict.fromkeys(("ArrowLeft", "ArrowUp", "PageUp"), partial(self.step, -1))

    def go(self, index: int) -> None:
        bookmarks = self.store.bookmarks
        run = self.store.as_shown()
        kind = kind_of(self.store.run)
        self.session.slide, shown, self.panel.visible = index, bookmarks[index], True
        steps = (
            button("Previous", "ArrowLeft", disabled=index == 0, repeats=True),
            tag("span", f"{index + 1} / {len(bookmarks)}", class_="muted"),
            button("Next", "ArrowRight", disabled=index == len(bookmarks) - 1, repeats=True),
            button("Exit", "Escape"),
        )
        changed = kind.outdated(run, shown["view"])
        words = tag("h2", shown["title"]), tag("p", shown["note"]), tag("div", changed, class_="muted")

        def show(sheet: Sheet) -> None:
            if self.session.slide == index:
                self._heading.show(tag("div", *words), tag("div", *steps, class_="line"))
                self._sheet = sheet
                self._draw()

        self.session.fetch(self, lambda: kind.bookmark(run, shown["view"]), show)

    def _draw(self) -> None:
        self._figure.objects = [LiveSheet(self.session, self._sheet, self._scale).panel]

    def rescale(self, scale: str) -> None:
        if self._scale != float(scale):
            self._scale = float(scale)
            self._draw()

    def step(self, by: int) -> None:
        if self.session.slide is not None and 0 <= self.session.slide + by < len(self.store.bookmarks):
            self.go(self.session.slide + by)

    def stop(self) -> None:
        self.session.slide, self.store.tab = None, "Present"
        self.panel.visible, self._figure.objects = False, []


class Present(View[Store[StoredRun]]):
    bookmarkable = False

    def __init__(self, store: Store[StoredRun], slides: Slides) -> None:
        super().__init__(store)
        session, self._slides, self._chosen = self.session, slides, 0
        self._deleted: list[tuple[int, Snapshot]] = []  # each with its place
        self._list, self._preview = self.text(self._clicked, "column"), self.text(look="column")
        self._title = Field(session, "Title", sizing_mode="stretch_width")
        self._note = note_field(session)
        self._start = action(session, "Start presenting", lambda: slides.go(0), variant="contained")
        reports = [action(session, f"{name} report", partial(self._report, name.lower())) for name in ("HTML", "PDF")]
        save = action(session, "Save title and note", self._retitle)
        self._editor = grid(
            self._title, self._note, row(save), rows="auto auto auto", gap="12px", sizing_mode="stretch_width"
        )
        left = grid(row(self._start, *reports), self._list, self._editor, rows="auto 1fr auto", gap="14px")
        self.panel = grid(left, self._preview, columns="400px 1fr", gap="24px", styles={"padding": "16px"})
        self.follow(self._show, "bookmarks", "revision")

    def _show(self) -> None:
        bookmarks = self.store.bookmarks
        run = self.store.as_shown()
        figures = kind_of(self.store.run)
        self._chosen = max(0, min(self._chosen, len(bookmarks) - 1))
        self._start.disabled, self._editor.visible = not bookmarks, bool(bookmarks)
        items = []
        for index, bookmark in enumerate(bookmarks):
            key = _key(bookmark)
            tools = (
                button("Open", f"open {key}", "Go to this view"),
                button("↑", f"up {key}", "Move up", disabled=index == 0),
                button("↓", f"down {key}", "Move down", disabled=index == len(bookmarks) - 1),
                button("✕", f"delete {key}", "Delete"),
            )
            heading = tag("h3", f"{index + 1}. {bookmark['title']}", class_="clipped", style="flex: 1")
            note = tag("div", bookmark["note"] or bookmark["view"].get("tab", ""), class_="muted clipped")
            changed = figures.outdated(run, bookmark["view"])
            note = joined([note, tag("div", changed, class_="warning") if changed else None])
            look = "item on" if index == self._chosen else "item"
            items.append(
                tag("div", tag("div", heading, *tools, class_="line"), note, class_=look, data_key=f"show {key}")
            )
        empty = tag("p", "None yet.", class_="muted")
        undo = [button(f"Bring back “{shortened(last['title'], 24)}”", "undelete") for _, last in self._deleted[-1:]]
        self._list.show(
            tag("div", tag("h3", "Bookmarks"), *undo, class_="line"), tag("div", *(items or [empty]), class_="scroll")
        )
        if bookmarks:
            shown = bookmarks[self._chosen]
            self._title.write(shown["title"])
            self._note.write(shown["note"])
            self._show_preview(shown["title"], shown["note"], lambda: figures.bookmark(run, shown["view"]))
        else:
            sheets = (slide.sheet for slide in figures.slides(run) if slide.sheet)
            self._show_preview("Tell the story of this run", "\n".join(_HOW), lambda: next(sheets))

    def _show_preview(self, title: str, note: str, sheet_of: Callable[[], Sheet | None]) -> None:
        words = tag("h2", title), tag("p", note, style="white-space: pre-line")

        def draw() -> object:
            from haplolens_app.charts.static import render

            if (sheet := sheet_of()) is None:
                return None
            data = base64.b64encode(render(sheet, "png", _PREVIEW_DOTS_PER_INCH)).decode()
            style = "min-height: 0; max-width: 100%; object-fit: contain; object-position: left top"
            return tag("img", src=f"data:image/png;base64,{data}", alt=title, style=style)

        self._preview.show(*words)
        self.session.fetch(self, draw, lambda picture: self._preview.show(*words, picture))

    def _clicked(self, key: str, shift: bool) -> None:
        verb, _, wanted = key.partition(" ")
        bookmarks = list(self.store.bookmarks)
        if verb == "undelete" and self._deleted:
            self._chosen, bookmark = self._deleted[-1]
            self.store.save_bookmarks([*bookmarks[: self._chosen], bookmark, *bookmarks[self._chosen :]])
            self._deleted.pop()
        index = next((index for index, bookmark in enumerate(bookmarks) if _key(bookmark) == wanted), None)
        if index is not None and verb == "open":
            self.store.restore(bookmarks[index]["view"])
        elif index is not None and verb == "show":
            self._chosen = index
        elif index is not None:
            moved = bookmarks.pop(index)
            if verb != "delete":
                self._chosen = max(index + (1 if verb == "down" else -1), 0)
                bookmarks.insert(self._chosen, moved)
            self.store.save_bookmarks(bookmarks)
            self._deleted += [(index, moved)] if verb == "delete" else []
        self.session.soon(self._show)

    def _retitle(self) -> None:
        bookmarks = list(self.store.bookmarks)
        bookmarks[self._chosen] = bookmarks[self._chosen] | {
            "title": self._title.text,
            "note": self._note.text,
        }
        self.store.save_bookmarks(bookmarks)

    def _report(self, format: str) -> None:
        from haplolens_app.report import report

        store = self.store
        name = f"{self.store.run.path.resolve().name}.{format}"
        store.check_saved()
        notes: list[str] = []

        def write(work: Work) -> bytes:
            store.run.catch_up()
            return report(store.as_shown(), format, work, notes.append)

        def deliver(content: bytes) -> None:
            self.session.deliver(name, content)
            for note in notes:
                self.session.tell(note, "note")

        self.session.start("Writing the report", write, deliver, store.refresh)


def _key(bookmark: Snapshot) -> str:
    """Not its place in the list, which may have changed while a click was on its way."""
    return f"{zlib.crc32(json.dumps(bookmark).encode()):x}"
