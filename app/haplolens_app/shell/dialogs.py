"""The two forms of the top bar: bookmark this view, and download a figure."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as mui

from haplolens.core.errors import InputError
from haplolens.core.runs.folder import Conflict
from haplolens.core.runs.stored import StoredRun
from haplolens_app.charts.markup import joined, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.page.parts import Field, Text, action, row
from haplolens_app.page.session import Session
from haplolens_app.page.store import Store
from haplolens_app.page.wording import notes_html
from haplolens_app.snapshot import Snapshot


def _form(*children: Any) -> pn.Column:
    return pn.Column(*children, width=380, margin=(8, 0, 0, 0), styles={"gap": "14px"})


def note_field(session: Session) -> Field:
    return Field(session, "Note", rows=3, sizing_mode="stretch_width")


def bookmark_form(store: Store[StoredRun], close: Callable[[], None]) -> pn.Column:
    saved: list[Snapshot] = []

    def save(_: str = "") -> None:
        if saved:
            return
        name = title.text.strip() or f"{store.tab} {len(store.bookmarks) + 1}"
        time = datetime.now(UTC).isoformat()
        bookmark = {"title": name, "note": note.text, "view": store.snapshot(), "time": time}
        try:
            store.save_bookmarks([*store.bookmarks, bookmark])
        except Conflict:  # the store now has another tab's too
            store.save_bookmarks([*store.bookmarks, bookmark])
        saved.append(bookmark)
        close()
        store.session.tell(f"Bookmarked as slide {len(store.bookmarks)} of the Present tab.")

    title = Field(store.session, "Title", save, focused=True, sizing_mode="stretch_width")
    note = note_field(store.session)
    return _form(title, note, action(store.session, "Save bookmark", save, variant="contained"))


def notes_form(store: Store[StoredRun]) -> pn.Column:
    notes = notes_html((*store.run.notes, *store.run.notes_on_edits))
    return pn.Column(Text(store.session, joined(notes)), width=540, margin=0)


def download_form(
    store: Store[StoredRun], figures: dict[str, Callable[[], Sheet]], close: Callable[[], None]
) -> pn.Column:
    if not figures:
        return _form(Text(store.session, tag("p", "This tab has no plots yet.")))
    session = store.session
    which = mui.Select(label="Plot", options=list(figures), size="small", margin=0, sizing_mode="stretch_width")

    remake = Text(session)

    def show_command() -> None:
        size = "x".join(field.text.strip() for field in fields).removesuffix("x")
        try:
            if command := store.command(which.value, size):
                remake.show(tag("p", "To make it again:", class_="muted"), tag("div", command, class_="command"))
            else:
                remake.show()
        except InputError as error:
            remake.show(tag("p", str(error), class_="muted"))

    fields = [
        Field(session, f"{side} (cm)", placeholder="automatic", on_typing=show_command, width=130)
        for side in ("Width", "Height")
    ]
    which.param.watch(lambda _: session.soon(show_command), "value")
    show_command()

    def download(format: str) -> None:
        from haplolens_app.charts.static import render, sides_of

        size, notes = sides_of(*(field.text for field in fields)), list[str]()
        close()
        name = f"{store.run.path.resolve().name}-{which.value}.{format}".lower()
        draw = figures[which.value]

        def deliver(content: bytes) -> None:
            session.deliver(name, content)
            for note in notes:
                session.tell(note, "note")

        session.start(
            "Drawing the figure", lambda _: render(draw(), format, centimetres=size, tell=notes.append), deliver
        )

    buttons = [action(session, name, partial(download, name.lower())) for name in ("SVG", "PDF", "PNG")]
    return _form(
        which,
        row(*fields),
        row(*buttons),
        Text(session, tag("p", "SVG and PDF keep their text editable.", class_="muted")),
        remake,
    )
