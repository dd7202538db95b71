"""The tabs of a single-cell run."""

from haplolens_app.views.cell_state import State
from haplolens_app.views.evolution import Evolution
from haplolens_app.views.explore import Explore
from haplolens_app.views.ploidy import Ploidy

__all__ = ["TABS", "State"]

TABS = {"Explore": Explore, "Ploidy": Ploidy, "Evolution": Evolution}
