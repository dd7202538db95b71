"""The panels beside the heatmap. Each is built when it is first shown."""

from bokeh import models
from panel.viewable import Viewable

from haplolens_app.cells.figures.heatmap import layer_legend
from haplolens_app.cells.figures.profiles import profiles_chart
from haplolens_app.cells.state import State
from haplolens_app.cells.views.editing import EditPanel
from haplolens_app.cells.views.explore.cell_table import CellTable
from haplolens_app.cells.views.explore.compare import Compare
from haplolens_app.cells.views.explore.lists import Lists
from haplolens_app.cells.views.explore.scatters import Scatters
from haplolens_app.charts.markup import legend_html
from haplolens_app.page.edit_log import EditLog
from haplolens_app.page.parts import grid
from haplolens_app.page.view import View


def side_panel(view: View[State], side: str, genome: models.Range1d) -> Viewable:
    """The panel for one of SIDES. `genome` is the heatmap's range along the genome."""
    match side:
        case "Plots":
            return Scatters(view).panel
        case "Profiles":
            return _profiles(view, genome)
        case "Lists":
            return Lists(view).panel
        case "Table":
            return _under_a_key(view, CellTable(view).panel)
        case "Compare":
            return _under_a_key(view, Compare(view).panel)
        case _:
            return _under_a_key(view, EditPanel(view).panel, EditLog(view).panel)


def _profiles(view: View[State], genome: models.Range1d) -> Viewable:
    store = view.store
    plot = view.plot("Profiles", x_range=genome).zoomable("width", pan=True)

    def show() -> None:
        if store.side == "Profiles":
            plot.show(profiles_chart(store.drawn, store.scene))

    view.follow(show, "drawn", "side", "genome", "layer", "hide_flagged", *State.SELECTIONS)
    return plot.panel


def _under_a_key(view: View[State], *panels: Viewable) -> Viewable:
    """Put the heatmap's colours above some panels that have no legend of their own."""
    store = view.store
    key = view.text(look="key", sizing_mode="stretch_width", styles={"max-height": "14vh"})
    view.follow(lambda: key.show(legend_html(layer_legend(store.drawn, store.scene))), "drawn", "layer", "source")
    return grid(key, *panels, rows="auto " * len(panels) + "1fr", gap="10px")
