"""The Genes tab: how many copies of a gene each clone has."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from haplolens.cells.clones.genes import gene_table, typed_genes
from haplolens.core.files.writing import spreadsheet_text
from haplolens.core.genome import format_size
from haplolens.plot.colours import TOTAL_COLOURS, legible_on
from haplolens_app.cells.figures.genes import ABOUT_MARKS, gene_charts, gene_places, marks_of_doubt
from haplolens_app.cells.figures.scene import copies_column
from haplolens_app.cells.state import State
from haplolens_app.cells.views.level import LevelSlider
from haplolens_app.charts.markup import button, classes, swatch, tag
from haplolens_app.charts.spec import Sheet
from haplolens_app.charts.words import shortened
from haplolens_app.page.parts import Field, grid, row
from haplolens_app.page.view import View


class Genes(View[State]):
    def __init__(self, store: State) -> None:
        super().__init__(store)
        self._listed = Field(
            self.session, "Genes", self._typed, placeholder="MYC, CCNE1; or nothing, for the cancer genes", width=330
        )
        self._tools = self.text(self._clicked, styles={"flex": "1 1 400px"}, sizing_mode=None)
        self._matrix = self.text(self._matrix_clicked, "column")
        self._table = pd.DataFrame()
        self._depth, self._shares = self.plot("Gene depth"), self.plot("Gene calls")
        self._depth.on_lasso(lambda inside, add: store.select(inside(*gene_places(store.drawn, self._gene)), add=add))
        charts = grid(self._depth.panel, self._shares.panel, rows="1.7fr 1fr", gap="10px")
        body = grid(self._matrix, charts, columns="1fr 1.1fr", gap="24px")
        self.level = LevelSlider(self)
        tools = row(self._listed, self._tools, self.level.panel)
        self.panel = grid(tools, body, rows="auto 1fr", gap="12px", styles={"padding": "16px"})
        self.follow(self._show_table, "drawn")
        self.follow(self._show_gene, "drawn", "cells")

    @property
    def _gene(self) -> str:
        return self.store.gene or self.store.drawn.first_gene

    def _typed(self, text: str) -> None:
        genes = self.store.drawn.spelt(typed_genes(text))
        self.store.show(genes=genes, gene=genes[0] if genes else self.store.gene)
        saved = self.store.run.display.gene_lists
        if len(genes) > 1 and genes not in saved and not self.store.run.read_only:
            self.store.change_display(gene_lists=[*saved, genes])

    def _matrix_clicked(self, key: str, shift: bool) -> None:
        saved = self.store.run.display.gene_lists
        verb, _, genes = key.partition(" ")
        if verb == "list":
            self._typed(genes)
        elif verb == "forget":
            self.store.change_display(gene_lists=[other for other in saved if other != genes.split()])
        else:
            self.store.show(gene=key)

    def _show_table(self) -> None:
        drawn, clones = self.store.drawn, self.store.drawn.result.clones
        self._listed.write(", ".join(self.store.genes))
        self._table = gene_table(drawn.result, self.store.genes or None)
        head = [
            tag("th", swatch(clones.colours[clone]), tag("div", clones.names[clone])) for clone in drawn.clone_order
        ]
        rows = []
        for gene, by_clone in self._table.groupby("gene", sort=False):
            cells = [_cell(entry) for entry in by_clone.iloc[drawn.clone_order].itertuples()]
            look = classes(on=gene == self._gene)
            rows.append(tag("tr", tag("td", tag("b", gene)), *cells, data_key=gene, tabindex=0, class_=look))
        table = tag("table", tag("thead", tag("tr", tag("th", "Gene"), *head)), tag("tbody", *rows), class_="matrix")
        title = "Copies of A|B, coloured by their total" if drawn.result.evidence.has_alleles else "Total copies"
        mixed = tag("p", ABOUT_MARKS, class_="muted small")
        buttons = [
            tag(
                "span",
                button(shortened(", ".join(genes), 30), f"list {' '.join(genes)}", ", ".join(genes)),
                button("✕", f"forget {' '.join(genes)}", "Forget this list"),
            )
            for genes in drawn.display.gene_lists
        ]
        lists = tag("div", "Kept lists:", *buttons, class_="line", style="margin-bottom: 6px") if buttons else None
        self._matrix.show(lists, tag("h3", title), mixed, tag("div", table, class_="scroll follow"))

    def _show_gene(self) -> None:
        for plot, chart in zip(
            (self._depth, self._shares), gene_charts(self.store.drawn, self.store.scene), strict=True
        ):
            plot.show(chart)
        gene = self._gene
        buttons = (
            button(f"Go to {gene}", "go", "See it in the heatmap"),
            button("Order cells by it", "order", "Order the heatmap by each cell's copies"),
            button("Colour cells by it", "colour", "Colour the embedding by each cell's copies"),
            button("CSV", "csv", "Download the table, with the spread of each clone's cells"),
        )
        self._tools.show(tag("div", *buttons, class_="line") if gene else None)

    def _clicked(self, key: str, shift: bool) -> None:
        store, gene = self.store, self._gene
        if key == "csv":
            self.session.deliver("genes.csv", spreadsheet_text(self._table).encode("utf-8-sig"))
            return
        store.go_to(gene) if key == "go" else store.show(gene=gene, **{key: copies_column(gene)})
        store.tab = "Explore"

    def figures(self) -> dict[str, Callable[[], Sheet]]:
        return self.store.figures("gene") | super().figures()


def _cell(entry: tuple) -> object:
    values = entry._asdict()  # type: ignore[attr-defined]
    if pd.isna(values["total"]):
        return tag("td", "", title="No call")
    colour = TOTAL_COLOURS[min(values["total"], len(TOTAL_COLOURS) - 1)]
    text = values["total"] if pd.isna(values["state"]) else values["state"]
    share = values["agreeing"]
    about = f"{text} in {share:.0%} of its clean cells, whose totals run from {values['lowest']} to {values['highest']}"
    if np.isnan(share):
        about = f"{text} in its pooled reads, in bins of {format_size(values['bin_size'])}"
    return tag(
        "td",
        f"{text}{marks_of_doubt(share, values['confidence'])}",
        title=about,
        style=f"background: {colour}; color: {legible_on(colour)}",
    )
