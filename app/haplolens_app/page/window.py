"""An axis that several plots zoom together, and that a bookmark keeps."""

from bokeh import models

from haplolens_app.page.store import PageState
from haplolens_app.page.view import View


def shared_range(view: View[PageState], name: str, whole: tuple[float, float]) -> models.Range1d:
    """A range tied to the store's parameter `name`, which is None when all of `whole` is in view."""
    span, store = models.Range1d(*whole, bounds=whole), view.store

    def show() -> None:
        window = getattr(store, name)
        start, end = window if window and whole[0] <= window[0] < window[1] <= whole[1] else whole
        span.update(start=start, end=end, reset_start=whole[0], reset_end=whole[1])

    def read() -> None:
        zoomed = span.end - span.start < 0.9999 * (whole[1] - whole[0])
        setattr(store, name, [max(span.start, whole[0]), min(span.end, whole[1])] if zoomed else None)

    for end in ("start", "end"):
        span.on_change(end, lambda attr, old, new: view.session.soon(read))
    view.follow(show, name)
    return span
