"""The figures of a cohort, and its report."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from haplolens.cells.cohort.tables import Cohort
from haplolens.core.assemblies import cancer_roles
from haplolens.core.genome import Bins
from haplolens.plot.colours import NO_VALUE, TOTAL_COLOURS, Legend, Scale, blend
from haplolens_app.charts.genome import Ruler
from haplolens_app.charts.ink import FAINT, INK, MUTED
from haplolens_app.charts.slides import Slide
from haplolens_app.charts.spec import Axis, Boxes, Chart, Labels, Line, Mark, Matrix, Points, Segments, Sheet, at
from haplolens_app.charts.words import plural

GAIN, LOSS = TOTAL_COLOURS[5], TOTAL_COLOURS[0]
_COLUMNS, _GENES = 1500, 30
_NAMED_UP_TO = 14  # letters of a run's name beside a plot
_PRESENT_FROM = 0.5  # share of a run's tumour cells from which a gene is drawn as altered
_NET_CHANGE = Scale(
    "Tumour cells",
    [f"{abs(step)}% {'lost' if step < 0 else 'gained'}" if step else "unchanged" for step in range(-100, 101, 5)],
    [blend((LOSS, "#eeeeee", GAIN), place) for place in np.linspace(0, 1, 41)],
    limits=(-1, 1),
    keys=(0, 10, 20, 30, 40),
)
# In rising order of precedence.
_GENE_COLOURS = {
    "gain": TOTAL_COLOURS[4],
    "loss": TOTAL_COLOURS[1],
    "amplified": TOTAL_COLOURS[6],
    "deleted": "#08519c",
}
_HEADINGS = ["Run", "Cells", "Tumour cells", "Clones", "Ploidy", "Doubled", "Altered", "In LOH", "Warnings"]
_METHODS = (
    "A gain or a loss is a total copy number above or below the germline's, after that is doubled as often as the "
    "genome of the cell's clone was. LOH is a haplotype without a copy. Frequencies are shares of tumour cells, "
    "averaged over the runs that have calls at the place. Genes have their clones' calls, and are drawn as altered if "
    "at least half of the cells in tumour clones are. A gene is amplified from 2.5 times the baseline on."
)


class DrawnCohort:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort, self.ruler = cohort, Ruler(cohort.bins)
        self._edges = np.linspace(*self.ruler.whole, _COLUMNS + 1)
        names, positions = zip(*map(self.ruler.place, (self._edges[:-1] + self._edges[1:]) / 2), strict=True)
        start = np.array(positions)
        self._columns = Bins(
            cohort.bins.names, pd.Index(cohort.bins.names).get_indexer(pd.Index(names)), start, start + 1
        )
        self._shares = cohort.shares_in(self._columns)
        short = [name if len(name) <= _NAMED_UP_TO else "…" + name[1 - _NAMED_UP_TO :] for name in cohort.names]
        self._rows = Axis(-len(short), 0, ticks=at({-row - 0.5: name for row, name in enumerate(short)}))
        self._borders = (max(64, 22 + 7 * max(map(len, short))), 10, 6, 5)

    @property
    def table(self) -> pd.DataFrame:
        return self.cohort.runs.set_axis(_HEADINGS, axis=1)

    def frequency_chart(self) -> Chart:
        """Gains upwards and losses downwards, with LOH as a line among the losses."""
        gain, loss, loh = (pd.DataFrame(self._shares[:, kind]).mean().to_numpy(float) for kind in range(3))
        left, right = self._edges[:-1], self._edges[1:]
        marks: list[Mark] = [self.ruler.dividers(-1, 1)]
        for heights, colour in ((np.nan_to_num(gain), GAIN), (-np.nan_to_num(loss), LOSS)):
            first = np.flatnonzero(np.r_[True, np.diff(heights) != 0])
            last = np.r_[first[1:], len(heights)] - 1
            marks.append(
                Boxes(left=left[first], right=right[last], bottom=0, top=heights[first], colour=colour, outline=colour)
            )
        marks += [Line(np.c_[left, right].ravel(), -loh.repeat(2), INK, 1), Segments(left[0], 0, right[-1], 0, MUTED)]
        entries = [("gain", GAIN), ("loss", LOSS), *([("LOH", INK)] if np.isfinite(loh).any() else [])]
        y = Axis(
            -1.04, 1.04, "Tumour cells", at({step / 2: f"{abs(step) / 2:.0%}" for step in range(-2, 3)}), grid=True
        )
        title = f"Frequency in {plural(len(self.cohort.names), 'run')}"
        return Chart(
            x=self.ruler.axis(label=""), y=y, marks=marks, title=title, legend=Legend(entries), borders=self._borders
        )

    def genome_chart(self) -> Chart:
        """A row per run: the share of its tumour cells with a gain, less that with a loss."""
        names, columns = self.cohort.names, self._columns
        codes = _NET_CHANGE.encode(self._shares[::-1, 0] - self._shares[::-1, 1])
        places = [
            f"{columns.names[c]}:{start / 1e6:.0f} Mb"
            for c, start in zip(columns.chromosome, columns.start, strict=True)
        ]
        image = Matrix(
            codes=codes,
            palette=_NET_CHANGE.palette,
            x=self.ruler.whole,
            y=(-len(names), 0),
            states=_NET_CHANGE.states,
            rows=names[::-1],
            columns=places,
        )
        label = ", ".join(filter(None, ["Chromosome", self.cohort.build]))
        marks: list[Mark] = [image, self.ruler.dividers(-len(names), 0, "#000000", 0.3)]
        legend = _NET_CHANGE.legend(codes[codes != NO_VALUE])
        return Chart(
            x=self.ruler.axis(label=label),
            y=self._rows,
            marks=marks,
            title="Each run",
            legend=legend,
            borders=self._borders,
        )

    @cached_property
    def genes(self) -> pd.DataFrame:
        """The rows of the genes that are drawn: oncogenes by their gains, and suppressors by their losses."""
        table = self.cohort.genes
        is_oncogene = table["gene"].str.upper().map(cancer_roles()) == "oncogene"
        as_expected = table["gain"].where(is_oncogene, table[["loss", "loh"]].max(axis=1))
        extreme = table["amplified"].where(is_oncogene, table["deleted"])
        score = (as_expected + 2 * extreme).groupby(table["gene"], sort=False).sum().round()
        shown = pd.Index(score.sort_values(ascending=False, kind="stable").index[:_GENES])
        table = table.assign(
            column=shown.get_indexer(table["gene"]), row=pd.Index(self.cohort.names).get_indexer(table["run"])
        )
        return table[table["column"] >= 0]

    def gene_chart(self) -> Chart:
        genes = self.genes
        if genes.empty:
            return Chart.message("No tumour clone has a call in a known gene", "Genes")
        colours = np.full(len(genes), FAINT, object)
        for kind, colour in _GENE_COLOURS.items():
            colours[genes[kind] >= _PRESENT_FROM] = colour
        x, y = genes["column"].to_numpy(), -genes["row"].to_numpy()
        tips = [
            f"{row.gene} in {row.run}: {row.total:.1f} copies\ngained in {row.gain:.0%}, lost in {row.loss:.0%}"
            + ("" if np.isnan(row.loh) else f", LOH in {row.loh:.0%}")
            for row in genes.itertuples()
        ]
        in_loh = (genes["loh"] >= _PRESENT_FROM).to_numpy()
        named = genes.drop_duplicates("gene")
        count = len(self.cohort.names)
        room = 0.3 * count  # for the names of the genes
        marks: list[Mark] = [
            Boxes(left=x + 0.06, right=x + 0.94, bottom=y - 0.94, top=y - 0.06, colour=colours, tips=tips),
            Points(x[in_loh] + 0.5, y[in_loh] - 0.5, "#000000", 5 if count <= 20 else 3),
            Labels(named["column"] + 0.5, 0, named["gene"].to_numpy(), dy=3, size=10, align="left", upright=True),
        ]
        legend = Legend([*_GENE_COLOURS.items(), *([("LOH (dot)", INK)] if in_loh.any() else [])])
        return Chart(
            x=Axis(0, len(named), hidden=True),
            y=replace(self._rows, high=room),
            marks=marks,
            title="Genes",
            legend=legend,
            borders=self._borders,
        )

    def genome_sheet(self) -> Sheet:
        return Sheet(
            [[self.frequency_chart()], [self.genome_chart()]], heights=(1, min(0.6 + len(self.cohort.names) / 20, 3))
        )

    def slides(self) -> list[Slide]:
        cohort = self.cohort
        slides = [
            Slide("Runs", " ".join(cohort.notes), table=self.table),
            Slide("Gains, losses and LOH", sheet=self.genome_sheet()),
            Slide("Cancer genes", sheet=Sheet([[self.gene_chart()]])),
        ]
        warned = [
            (name, text) for name, one in zip(cohort.names, cohort.summaries, strict=True) for text in one.warnings
        ]
        if warned:
            slides.append(Slide("Warnings", table=pd.DataFrame(warned, columns=["Run", "Warning"])))
        return [*slides, Slide("Methods", paragraphs=[_METHODS])]
