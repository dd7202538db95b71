"""COMPASS's two input tables, its region weights, and its output files."""

import html
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from haplolens.amplicon.model import AmpliconResult, Panel
from haplolens.core.assemblies import load_annotation
from haplolens.core.errors import InputError, listing
from haplolens.core.files.fields import MISSING_WORDS, looks_numeric, parse_column
from haplolens.core.files.recognition import REF_AND_ALT, is_amplicon_variants
from haplolens.core.files.sheets import read_cell_list
from haplolens.core.files.tables import Column, Table, plain_name
from haplolens.core.files.text import line_blocks
from haplolens.core.files.writing import write_table, write_text
from haplolens.phylogeny.formats.newick_files import newick_text

MOST_VARIANTS = 300  # the search is for the few that mark clones; thousands mean an unfiltered table
_ABOUT_VARIANT = {name: name for name in ("chr", "pos", "ref", "alt", "region", "name", "freq")}
_ABOUT_VARIANT |= {"chrom": "chr", "chromosome": "chr", "position": "pos", "gene": "region", "frequency": "freq"}
_REGION_HEADERS = {"", "region", "regions", "name", "gene", "amplicon", "cell", "cells", "barcode", "cellbarcode"}


def _rows(table: Table) -> dict[int, list[str]]:
    """Every row from the top one on, by line: these tables have a column for each of thousands of cells."""
    text = b"".join(line_blocks(table.path)).decode()
    rows = {line: [value.strip() for value in row] for line, row in table.split_rows(text, 1) if line >= table.top_line}
    rows = {line: row for line, row in rows.items() if "".join(row).strip("\x1a") and not row[0].startswith("# ")}
    rows[table.top_line] = [value.strip() for value in table.top]
    width = max(at + 1 for at, value in enumerate(rows[table.top_line]) if value)
    for line, row in rows.items():
        if len(row) < width or any(row[width:]):
            problem = f"this row has {len(row):,} fields where the first has {width:,}"
            raise InputError(problem, file=table.path, line=line, remedy="The file may be cut short: copy it again.")
    return {line: row[:width] for line, row in rows.items()}


def _distinct(names: Sequence[str], what: str, table: Table) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"the {what} {listing(repeated)} comes twice", file=table.path, remedy="Make the names distinct."
        )


def _read_variants(table: Table) -> tuple[list[str], pd.DataFrame, np.ndarray]:
    """The cells, the table about the variants, and reads (allele, variant, cell)."""
    rows = _rows(table)
    header = rows.pop(table.top_line)
    about = {_ABOUT_VARIANT[key]: at for at, name in enumerate(header) if (key := plain_name(name)) in _ABOUT_VARIANT}
    if not rows or not is_amplicon_variants(table) or not {"region", "name", "chr"} & set(about):
        remedy = "It needs a header CHR,POS,REF,ALT,REGION,NAME,FREQ and then a column of REF:ALT reads for each cell."
        raise InputError("this is not a table of variants", file=table.path, line=table.top_line, remedy=remedy)
    if len(rows) > MOST_VARIANTS:
        problem = f"it has {len(rows):,} variants, above the limit of {MOST_VARIANTS}"
        raise InputError(problem, file=table.path, remedy="Keep the somatic variants and the heterozygous SNPs.")

    # A column with no reads in it at all, such as a comment or row numbers, is not a cell.
    def holds_counts(at: int) -> bool:
        return any(":" in row[at] or row[at] in MISSING_WORDS for row in rows.values())

    columns = [at for at, name in enumerate(header) if name and at not in about.values() and holds_counts(at)]
    reads = np.zeros((2, len(rows), len(columns)), np.int32)
    for variant, (line, row) in enumerate(rows.items()):
        for cell, at in enumerate(columns):
            if match := REF_AND_ALT.fullmatch(row[at]):
                reads[:, variant, cell] = int(match[1]), int(match[2])
            elif row[at] not in MISSING_WORDS:
                remedy = "Write REF:ALT reads, like 35:66. A spreadsheet may have turned them into times."
                raise InputError(f"cell {header[at]} has {row[at][:40]!r}", file=table.path, line=line, remedy=remedy)
    frame = pd.DataFrame(
        {name: [row[at] for row in rows.values()] for name, at in about.items()}, list(rows), dtype=object
    )
    frame = frame.reindex(columns=list(dict.fromkeys(_ABOUT_VARIANT.values())), fill_value="")
    place = frame["chr"] + ":" + frame["pos"] + " " + frame["ref"] + ">" + frame["alt"]
    frame["name"] = frame["name"].where(frame["name"] != "", (frame["region"] + " " + place).str.strip(" :>"))
    frame["name"] += (" " + place.str.strip(" :>")).where(frame["name"].duplicated(keep=False), "")
    frame["region"] = frame["region"].where(frame["region"] != "", frame["name"])
    frame["indel"] = (frame["ref"].str.strip("-*.").str.len() != frame["alt"].str.strip("-*.").str.len()).astype(bool)
    frame["frequency"] = parse_column(frame["freq"], Column("FREQ", "number", blanks=True, low=0), table.path).fillna(0)
    if (frame["frequency"] > 1).any():
        line = int(frame["frequency"].idxmax())
        remedy = "Give population frequencies from 0 to 1."
        raise InputError(f"FREQ is {frame['frequency'].max():g}", file=table.path, line=line, remedy=remedy)
    cells = [header[at] for at in columns]
    _distinct(cells, "cell", table)
    _distinct(list(frame["name"]), "variant", table)
    return cells, frame.reset_index(drop=True), reads


@dataclass(frozen=True)
class _Depth:
    labels: list[str]
    cells: list[str] | None  # None without a header
    reads: np.ndarray  # (region, cell)


def _read_depth(table: Table) -> _Depth:
    rows, cells = _rows(table), None
    top = rows[table.top_line]
    if plain_name(top[0]) in _REGION_HEADERS or not any(map(looks_numeric, top[1:])):
        cells = rows.pop(table.top_line)[1:]
        _distinct(cells, "cell", table)
    if not rows or len(top) < 2:
        remedy = "It needs a row for each region: its name, like 17_TP53, and then its reads in each cell."
        raise InputError("this is not a table of depth by region", file=table.path, line=table.top_line, remedy=remedy)
    reads = np.empty((len(rows), len(top) - 1), np.int32)
    column = Column("the depth", "integer", low=0)
    for region, (line, row) in enumerate(rows.items()):
        if all(value.isdecimal() and len(value) < 10 for value in row[1:]):
            reads[region] = list(map(int, row[1:]))
            continue
        try:
            reads[region] = parse_column(pd.Series(row[1:], dtype=object), column, table.path).clip(upper=2**31 - 1)
        except InputError as error:
            raise InputError(error.problem, file=table.path, line=line, remedy=error.remedy) from None
    labels = [row[0] for row in rows.values()]
    is_region = np.array([plain_name(label) not in ("total", "sum") for label in labels])  # a spreadsheet's last row
    return _Depth([label for label, wanted in zip(labels, is_region, strict=True) if wanted], cells, reads[is_region])


def gene_in_name(amplicon: str, genes: set[str]) -> str:
    """`TP53` from `AML_v2_TP53_7578098`; empty if no part of the name is one of the `genes`."""
    return next((part for part in reversed(re.split(r"[_. ]", amplicon)) if part in genes), "")


def _by_region(depth: _Depth, cells: list[str], regions: set[str]) -> _Depth:
    """Tapestri's own table has a row per cell and a column per amplicon. Those of one gene are summed."""
    spelt = {cell.removesuffix("-1"): cell for cell in cells}
    rows = [spelt.get(label.removesuffix("-1"), label) for label in depth.labels]
    if depth.cells is None or len(set(rows) & set(cells)) <= len(set(depth.cells) & set(cells)):
        return depth
    genes = load_annotation("hg19").genes.drop_duplicates("gene").set_index("gene")["chromosome"]
    names = [
        name if name in regions else gene_in_name(name, regions | set(genes.index)) or name for name in depth.cells
    ]
    summed = pd.DataFrame(depth.reads.T).groupby(names, sort=False).sum()
    labels = [name if name in regions or name not in genes else f"{genes[name]}_{name}" for name in summed.index]
    return _Depth(labels, rows, summed.to_numpy(np.int32))


def _match_cells(cells: list[str], depth: _Depth, path: Path, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The columns of each table that hold the cells of both."""
    if depth.cells is None:
        if depth.reads.shape[1] != len(cells):
            problem = f"it has {depth.reads.shape[1]:,} cells and the table of variants has {len(cells):,}"
            remedy = "Give both files of one sample, or add a header that names the cells."
            raise InputError(problem, file=path, line=1, remedy=remedy)
        return np.arange(len(cells)), np.arange(len(cells))
    found = pd.Index(depth.cells).get_indexer(cells)
    if (found < 0).all():
        problem = f"none of its cells ({listing(depth.cells)}) is in the table of variants ({listing(cells)})"
        raise InputError(problem, file=path, line=1, remedy="Give both files of one sample.")
    if lone := sorted(set(cells) ^ set(depth.cells)):
        notes.append(f"{len(lone):,} cells are in only one of the two tables and were left out: {listing(lone)}.")
    return np.flatnonzero(found >= 0), found[found >= 0]


def _split_label(label: str, known: set[str]) -> tuple[str, str]:
    """`17_TP53` is TP53 on chromosome 17."""
    match = re.fullmatch(r"((?:chr)?(?:\d+|[XY]))_(.+)", label, re.IGNORECASE)
    return (match[1], label if label in known else match[2]) if match else ("", label)


def read_panel(variants_path: Path, regions_path: Path | None) -> Panel:
    """The two tables may come in either order."""
    table = Table.open(variants_path)
    other = None if regions_path is None else Table.open(regions_path)
    if other is not None and is_amplicon_variants(other):
        if is_amplicon_variants(table):
            raise InputError("both files are tables of variants", file=other.path, remedy="Give the regions' depth.")
        table, other = other, table
    cells, variants, reads = _read_variants(table)
    notes: list[str] = []
    chromosome_of = dict(zip(variants["region"], variants["chr"], strict=True))
    measured: dict[str, str] = {}
    depth = np.zeros((0, len(cells)), np.int32)
    if other is not None:
        found = _by_region(_read_depth(other), cells, set(chromosome_of))
        ours, theirs = _match_cells(cells, found, other.path, notes)
        cells = [cells[at] for at in ours]
        reads = reads[:, :, ours]
        depth = found.reads[:, theirs]
        labels = [_split_label(label, set(chromosome_of)) for label in found.labels]
        _distinct([name for _, name in labels], "region", other)
        measured = {name: chromosome or chromosome_of.get(name, "") for chromosome, name in labels}
        absent = [name for name in chromosome_of if name not in measured]
        if len(absent) == len(chromosome_of):
            problem = f"none of its regions ({listing(measured)}) is a REGION of the variants ({listing(absent)})"
            raise InputError(problem, file=other.path, remedy="Name each row CHROMOSOME_REGION, like 17_TP53.")
        if not depth.any():
            raise InputError("it holds no reads", file=other.path, remedy="Check the step that wrote it.")
        if absent:
            notes.append(f"Regions that have variants but no depth can only show CNLOH: {listing(absent, 12)}.")
    if not reads.any():
        raise InputError("it holds no reads", file=table.path, remedy="Check the step that wrote it.")
    names = list(measured | chromosome_of)
    # A region without a chromosome gets one of its own, so that it is no other's neighbour.
    chromosomes = [measured.get(name) or chromosome_of.get(name) or f"{name}?" for name in names]
    return Panel(
        cells=tuple(cells),
        variants=variants[["name", "region", "indel", "frequency"]].assign(region=variants["region"].map(names.index)),
        regions=pd.DataFrame(
            {"name": names, "chromosome": chromosomes, "measured": [name in measured for name in names]}
        ),
        ref=np.ascontiguousarray(reads[0]),
        alt=np.ascontiguousarray(reads[1]),
        depth=np.pad(depth, ((0, len(names) - len(depth)), (0, 0))),
        notes=tuple(notes),
    )


def with_weights(panel: Panel, path: Path) -> Panel:
    table = Table.open(path)
    table = table.with_header(not looks_numeric(table.top[min(1, len(table.top) - 1)]))
    frame = table.read(
        [Column("region", position=0, fixed=True), Column("weight", "number", low=0, position=1, fixed=True)]
    )
    names = [_split_label(label, set(panel.regions["name"]))[1] for label in frame["region"]]
    _distinct(names, "region", table)
    weights = pd.Series(frame["weight"].to_numpy(), names).reindex(panel.regions["name"]).to_numpy()
    known = panel.regions["measured"].to_numpy() & (weights > 0)
    if not known.any():
        problem = f"none of its regions ({listing(names)}) has depth in this sample"
        raise InputError(problem, file=path, remedy="Give the weights of this panel, and the table of depth by region.")
    absent = panel.regions["name"][panel.regions["measured"] & ~known]
    notes = [f"Regions without a weight have no gain or loss called: {listing(absent, 12)}."] if len(absent) else []
    return replace(panel, weights=np.where(known, weights, np.nan), notes=(*panel.notes, *notes))


def with_normal_cells(panel: Panel, path: Path) -> Panel:
    names = read_cell_list(Table.open(path))
    normal = np.isin(panel.cells, names)
    if not normal.any():
        problem = f"none of its cells ({listing(names)}) is in the sample ({listing(panel.cells)})"
        raise InputError(problem, file=path, remedy="List cells as the table of variants names them.")
    absent = sorted(set(names) - set(panel.cells))
    notes = [f"{len(absent):,} of the normal cells are not in the sample: {listing(absent)}."] if absent else []
    return replace(panel, normal=normal, notes=(*panel.notes, *notes))


def write_panel(directory: Path, panel: Panel) -> None:
    """COMPASS's input, with made-up positions and bases, for a simulated panel."""
    regions = panel.regions.iloc[panel.variants["region"]]
    about = {
        "CHR": regions["chromosome"].to_numpy(),
        "POS": 1000 * (1 + np.arange(len(regions))),
        "REF": "C",
        "ALT": "T",
    }
    about |= {"REGION": regions["name"].to_numpy(), "NAME": panel.variants["name"], "FREQ": panel.variants["frequency"]}
    reads = pd.DataFrame(
        np.char.add(np.char.add(panel.ref.astype(str), ":"), panel.alt.astype(str)), columns=panel.cells
    )
    write_text(directory / "variants.csv", pd.concat([pd.DataFrame(about), reads], axis=1).to_csv(index=False))
    labels = panel.regions["chromosome"] + "_" + panel.regions["name"]
    write_text(directory / "regions.csv", pd.DataFrame(panel.depth, labels).to_csv(header=False))


def write_tree_json(path: Path, parent: Sequence[int], events: pd.DataFrame) -> None:
    """`events` has the columns `node`, `kind` and `name`."""
    nodes = []
    for node, above in enumerate(parent):
        node_events = events.loc[events["node"] == node, ["kind", "name"]].to_numpy()
        nodes.append(
            {
                "name": f"Node {node}",
                "parent": "-" if above < 0 else f"Node {above}",
                "SNV": [name for kind, name in node_events if kind == "SNV"],
                "CNA": [f"{kind} {name}" for kind, name in node_events if kind != "SNV"],
            }
        )
    write_text(path, json.dumps({"nodes": nodes}, indent=1, ensure_ascii=False) + "\n")


def write_result(directory: Path, panel: Panel, result: AmpliconResult) -> None:
    names = list(result.tree.names)
    write_tree_json(directory / "tree.json", result.parent.tolist(), result.events)
    write_text(directory / "tree.nwk", newick_text(result.tree))
    write_text(directory / "tree.gv", _graphviz(result))
    ref, alt = result.genotypes.transpose(2, 0, 1)
    doublet = np.where(result.is_doublet, "yes", "no")
    for name, table in {
        "cellAssignments": pd.DataFrame({"cell": panel.cells, "node": result.node, "doublet": doublet}),
        "cellAssignmentProbs": _labelled("cell", panel.cells, names, result.posterior.T.round(6)),
        "nodes_genotypes": _labelled("node", names, panel.variants["name"], (alt > 0) * (1 + (ref == 0))),
        "nodes_copynumbers": _labelled("node", names, panel.regions["name"], result.copies),
        "events": result.events.drop(columns="target"),
        "dropout": _labelled("variant", panel.variants["name"], ["ref", "alt"], result.dropout),
        "chains": result.chains,
    }.items():
        write_table(directory / f"{name}.tsv", table)
    if panel.dropped is not None:
        write_table(directory / "dropped_variants.tsv", panel.dropped)


def _labelled(corner: str, rows: Sequence[str], columns: Sequence[str], values: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=list(columns))
    table.insert(0, corner, list(rows), allow_duplicates=True)
    return table


def _graphviz(result: AmpliconResult) -> str:
    lines = ["digraph G {", "node [shape=box, style=rounded];"]
    for node, above in enumerate(result.parent):
        labels = [
            html.escape(name) if kind == "SNV" else f"<B>{html.escape(f'{kind} {name} {alleles}'.strip())}</B>"
            for kind, name, alleles in result.events[result.events["node"] == node][["kind", "name", "alleles"]].values
        ]
        lines.append(f"{node} [label=<{'<br/>'.join([*labels, f'{result.singlets[node]} cells'])}>];")
        if above >= 0:
            lines.append(f"{above} -> {node};")
    return "\n".join([*lines, "}", ""])
