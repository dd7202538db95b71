"""The open run's settings, in the sidebar."""

from panel.viewable import Viewable

from haplolens.cells.run import Run
from haplolens.core.errors import InputError
from haplolens_app.cells.data.form import CellsForm
from haplolens_app.charts.markup import tag
from haplolens_app.page.form import SettingsForm
from haplolens_app.page.parts import Text, action, grid, row
from haplolens_app.page.store import PageState, Store
from haplolens_app.page.wording import for_the_page

_RERUN = "Running again"
_HEIGHT = "calc(100vh - 64px)"
_THE_SAME = "These are the run's settings."


class Sidebar:
    """The form scrolls, and Apply stays in view under it."""

    def __init__(self, store: PageState) -> None:
        session = self._session = store.session
        if not isinstance(store, Store):
            self.panel: Viewable = Text(session, tag("p", "A run's settings appear here once it is open."), margin=14)
            return
        self._store, run = store, store.run
        self._sent = run.settings  # what the form held when it last agreed with the run, or was last applied
        self.form: SettingsForm = (
            CellsForm(session, self._apply)
            if isinstance(run, Run)
            else SettingsForm(session, type(run.settings), self._apply, ("input",))  # the stored input cannot change
        )
        self._outlook = Text(session, height=38)
        self.form.applied, self.form.on_change = run.settings, self._show_outlook
        self.form.show(run.settings)
        buttons = row(
            action(session, "Apply settings", self._apply, variant="contained", disabled=run.read_only),
            action(session, "Revert", lambda: self.form.show(run.settings)),
            action(session, "Defaults", lambda: self.form.show(type(run.settings)())),
        )
        scrolled = grid(self.form.panel, rows="auto", styles={"overflow": "hidden auto", "align-content": "start"})
        place = {"min-height": _HEIGHT, "max-height": _HEIGHT, "max-width": "340px", "padding": "6px 0 6px 14px"}
        self.panel = grid(scrolled, self._outlook, buttons, rows="1fr auto auto", gap="4px", styles=place)
        store.watch(lambda *_: session.soon(self._follow), "revision", "parts_read")
        self._follow()

    def _apply(self) -> None:
        run = self._store.run
        settings = self.form.read(self._store.run.settings)
        self._store.check_saved()
        if settings == run.settings and not self._session.is_queued(_RERUN):
            self._session.tell("These are the run's settings already.")
        else:
            self._sent = settings
            self._store.change(_RERUN, lambda work: run.rerun(settings, work), self._point_to_changes)

    def _point_to_changes(self) -> None:
        if isinstance(self._store.run, Run) and self._session.message is None:
            self._session.tell("The Changes tab compares this result with the earlier one.")

    def _follow(self) -> None:
        """Other tabs change settings too."""
        run = self._store.run
        if self.form.applied != run.settings and not self._session.is_queued(_RERUN):
            self.form.follow(self._sent, run.settings)
            self._sent = run.settings
        if isinstance(self.form, CellsForm) and isinstance(run, Run):
            self._attempts = run.attempts
            self.form.describe(run.counts if self._store.holds("counts") else None, run.automatic)

    def _show_outlook(self) -> None:
        run = self._store.run
        try:
            settings = self.form.read(run.settings)
            outlook = _THE_SAME if settings == run.settings else "The analysis runs again."
            if settings != run.settings and isinstance(run, Run) and self._store.holds("counts"):
                outlook = self._attempts.work_for(run.counts, settings)
            if run.edits and settings != run.settings:
                outlook += " Your edits are replayed."
        except InputError as error:
            outlook = for_the_page(f"{error.problem}.")
        self._outlook.show(tag("div", outlook, class_="muted"))
