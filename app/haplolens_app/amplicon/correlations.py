"""How the regions' depths move together within the nodes."""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage

from haplolens.plot.colours import continuous
from haplolens_app.charts.spec import Axis, Chart, Matrix

_SCALE = continuous("r", -0.6, 0.6, ("#2166ac", "#f7f7f7", "#b2182b"), "{:.2g}".format, 3)
_TITLE = "Correlation of depth"


def correlation_chart(table: pd.DataFrame) -> Chart:
    """Regions that move together stand together."""
    if table.empty:
        return Chart.message("This plot needs depth in several regions", _TITLE)
    order = leaves_list(linkage(table.to_numpy(), "average"))
    values = table.to_numpy()[np.ix_(order, order)]
    names = table.index[order].tolist()
    np.fill_diagonal(values, np.nan)
    span = (0, len(names))
    matrix = Matrix(
        codes=_SCALE.encode(values),
        palette=_SCALE.palette,
        x=span,
        y=span,
        states=_SCALE.states,
        rows=names,
        columns=names,
    )
    axis = Axis(*span, "Region", [(at, at + 1, name) for at, name in enumerate(names)])
    return Chart(x=axis, y=axis, marks=[matrix], title=_TITLE, legend=_SCALE.legend())
