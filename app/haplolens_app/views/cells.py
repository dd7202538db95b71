"""The tabs of a single-cell run."""

from haplolens_app.views.bulk_overlay import Overlay, runs_in
from haplolens_app.views.cell_state import State
from haplolens_app.views.evolution import Evolution
from haplolens_app.views.explore import Explore
from haplolens_app.views.ploidy import Ploidy

__all__ = ["TABS", "State"]


class Bulk(Overlay):
    @classmethod
    def offered(cls, store: State) -> bool:
        """Only where there is a bulk run to compare with, or a bookmark of one."""
        bookmarked = any("overlay" in bookmark["view"] for bookmark in store.bookmarks)
        return bookmarked or bool(runs_in(store.session.data_folder, "bulk"))


TABS = {"Explore": Explore, "Ploidy": Ploidy, "Evolution": Evolution, "Bulk": Bulk}
