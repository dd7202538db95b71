"""SNVs on the tree: restricted VAFs, and VAF against the called state."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from haplolens.phylogeny.model import SnvSupport
from haplolens.phylogeny.snvs.states import expected_modes
from haplolens.plot.colours import UNASSIGNED_COLOUR
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.charts.ink import ACCENT, CONTRAST, INK
from haplolens_app.charts.spec import Axis, Boxes, Chart, Labels, Legend, Mark, Points, Segments, at

# With fewer reads, a VAF can only be 0, 1/3, 1/2, 2/3 or 1.
PLOTTED_READS = 5
_STATES_SHOWN, _EVENTS_SHOWN, _VAF_STEPS = 10, 3, 25
_TIMES = {"before": ACCENT, "after": CONTRAST, "unknown": UNASSIGNED_COLOUR}
ABOUT_JOINING = (
    "Joining SNVs are seen in two or more of a fork's branches and nowhere else. Private SNVs are seen in one clone "
    "alone. Each p-value is against random sets of the cells that have SNV data."
)
_NEEDS_READS = "VAFs need reference and variant reads per cell"
_VAF_TICKS = at({0: "0", 0.25: "0.25", 0.5: "0.5", 0.75: "0.75", 1: "1"})


def branch_names(drawn: DrawnResult) -> dict[str, str]:
    return {name: drawn.branch_name(node) for node, name in enumerate(drawn.evolution.tree.names)}


def support_table(support: SnvSupport, drawn: DrawnResult) -> pd.DataFrame:
    """A fork has the SNVs that join its branches, and a clone those that are its alone. The index is the node."""
    rows = support.branches.iloc[1:]
    is_fork = rows["joining"].notna()
    return pd.DataFrame(
        {
            "Branch to": rows["node"].map(branch_names(drawn)),
            "Cells with data": rows["cells_with_data"],
            "Joining SNVs": rows["joining"],
            "Private SNVs": rows["snvs"].astype("Int64").mask(is_fork),
            "p": rows["joining_p_value"].where(is_fork, rows["p_value"]),
        }
    )


def restricted_chart(support: SnvSupport, names: Mapping[str, str]) -> Chart:
    """Each SNV's VAF in the two largest branches under the trunk, as in figure 4C of the CHISEL paper.

    `names` has each node's branch in words.
    """
    title, snvs = "Restricted VAF", support.snvs
    if "vaf" not in snvs:
        return Chart.message(_NEEDS_READS, title)
    if len(support.main_branches) < 2:
        return Chart.message("The tumour has only one branch", title)
    first, second = support.branches.set_index("node")["cells"][list(support.main_branches)].nlargest(2).index
    covered = (snvs[[f"reads_{first}", f"reads_{second}"]] >= PLOTTED_READS).all(axis=1)
    subclonal = snvs["class"] == "subclonal"
    groups = {
        "low prevalence": (snvs["class"] == "low_prevalence", UNASSIGNED_COLOUR),
        "clonal": (snvs["class"] == "clonal", "#59a14f"),
        f"only {names[first]}": (subclonal & (snvs["branch"] == first), ACCENT),
        f"only {names[second]}": (subclonal & (snvs["branch"] == second), CONTRAST),
    }
    marks: list[Mark] = [
        Points(
            x=snvs[f"vaf_{first}"][members & covered],
            y=snvs[f"vaf_{second}"][members & covered],
            colour=colour,
            size=4,
            alpha=0.4,
        )
        for members, colour in groups.values()
    ]
    legend = Legend([(f"{name} ({(members & covered).sum():,})", colour) for name, (members, colour) in groups.items()])
    x, y = (Axis(-0.04, 1.04, f"VAF in {names[name]}", _VAF_TICKS, grid=True) for name in (first, second))
    return Chart(x=x, y=y, marks=marks, title=title, legend=legend)


def state_chart(support: SnvSupport) -> Chart:
    """The distribution of VAF in each common state, with the modes that the state allows."""
    title = "VAF by called state"
    if support.pools is None or support.pools.empty:
        return Chart.message(_NEEDS_READS if support.pools is None else "No SNV has enough reads in one state", title)
    common = support.pools["state"].value_counts().head(_STATES_SHOWN)
    states = sorted(common.index, key=lambda state: (sum(map(int, state.split("|"))), state))
    edges = np.linspace(0, 1, _VAF_STEPS + 1)
    counts = np.array([np.histogram(support.pools["vaf"][support.pools["state"] == s], edges)[0] for s in states])
    half = 0.42 * counts / counts.max(axis=1, keepdims=True)
    place = np.arange(len(states))[:, None]
    bottom = np.tile(edges[:-1], len(states))
    top = np.tile(edges[1:], len(states))
    column, mode = np.array([(i, mode) for i, state in enumerate(states) for mode in expected_modes(state)]).T
    marks: list[Mark] = [
        Boxes(
            left=(place - half).ravel(), right=(place + half).ravel(), bottom=bottom, top=top, colour=ACCENT, alpha=0.65
        ),
        Segments(column - 0.45, mode, column + 0.45, mode, INK, 2),
    ]
    x = Axis(-0.6, len(states) - 0.4, "State, A|B", at(dict(enumerate(states))))
    legend = Legend([("SNVs", ACCENT), ("expected if clonal", INK)])
    return Chart(x=x, y=Axis(-0.02, 1.04, "VAF", _VAF_TICKS), marks=marks, title=title, legend=legend)


def timing_chart(support: SnvSupport) -> Chart:
    title, snvs = "SNVs against the doubling", support.snvs
    if "doubling" not in snvs or snvs["doubling"].isna().all():
        return Chart.message("No doubled clone has SNVs" if "doubling" in snvs else _NEEDS_READS, title)
    counts = snvs["timing"][snvs["doubling"].notna()].value_counts().reindex(list(_TIMES), fill_value=0).to_numpy()
    x, top = np.arange(len(counts)), 1.2 * counts.max()
    marks: list[Mark] = [
        Boxes(left=x - 0.35, right=x + 0.35, bottom=0, top=counts, colour=list(_TIMES.values())),
        Labels(x, counts, [f"{count:,}" for count in counts], dy=2, baseline="bottom"),
    ]
    return Chart(Axis(-0.6, len(x) - 0.4, "", at(dict(enumerate(_TIMES)))), Axis(0, top, "SNVs"), marks, title)


def mirrored_chart(support: SnvSupport) -> Chart:
    """An SNV from before the event lies off the diagonal: on a haplotype that one side has more of, and one less."""
    title, rows = "VAF in mirrored events", support.mirrored
    if rows is None or rows.empty:
        return Chart.message(_NEEDS_READS if rows is None else "No mirrored event has SNVs with enough reads", title)
    colours = dict(zip(rows["event"].value_counts().index[:_EVENTS_SHOWN], (ACCENT, CONTRAST, "#59a14f"), strict=False))
    rows = rows[rows["event"].isin(colours)]
    marks: list[Mark] = [
        Segments(0, 0, 1, 1, UNASSIGNED_COLOUR, dashed=True),
        Points(x=rows["vaf_a"], y=rows["vaf_b"], colour=rows["event"].map(colours).to_numpy(), size=4, alpha=0.5),
    ]
    x, y = (Axis(-0.04, 1.04, f"With more {side}", _VAF_TICKS, grid=True) for side in "AB")
    return Chart(
        x=x,
        y=y,
        marks=marks,
        title=title,
        legend=Legend([(name.split()[0], colour) for name, colour in colours.items()]),
    )
