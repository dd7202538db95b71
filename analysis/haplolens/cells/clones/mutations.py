"""Somatic SNVs against a run's calls: filters, timing, cell fractions (CHISEL's Methods 11 and 12), mirrored events."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from haplolens.cells.clones.hierarchy import cut, readable_level
from haplolens.cells.clones.history import annotation_of, evolution_of
from haplolens.cells.result import Result
from haplolens.core.errors import InputError
from haplolens.core.files.fields import MISSING_WORDS, plain_name
from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import FURTHER
from haplolens.phylogeny.model import SnvSupport
from haplolens.phylogeny.snvs.sites import number_sites
from haplolens.phylogeny.snvs.states import pool_by_state
from haplolens.phylogeny.snvs.support import PERMUTATIONS, place_snvs

FEWEST_CARRIERS, DEEPEST = 2, 4.0  # cells; and standard deviations of counting above the depth that its copies predict
ERROR, TIMED_FROM = 0.005, 0.95
EARLY_PRIOR = (0.45, 0.45, 0.1)  # that an SNV from before the doubling is on all of A, on all of B, or on two copies
# A later SNV is on one copy, in one of these shares of the doubled cells; or, seldom, a gain has copied it.
LATE_SHARES, COPIED = np.array([1, 0.7, 0.4, 0.15]), 0.1
GENE_COLUMNS, FEW_GENES = ("gene", "genename", "genesymbol", "symbol", "hugosymbol"), 30
FEWEST_READS = 5  # in a clone or in one side of an event


def snvs_on_result(
    rows: pd.DataFrame,
    result: Result,
    permutations: int = PERMUTATIONS,
    seed: int = 0,
    work: Work | None = None,
    passing: bool = False,
) -> SnvSupport:
    """Place the rows of `read_snvs` on a run's tree, perhaps only the `passing` SNVs."""
    clones, cells = result.clones, pd.Index(result.evidence.cells)
    verdicts, notes = filters(_placed(rows, result), result), []
    if passing:
        dropped = verdicts[verdicts != "PASS"].value_counts()
        notes.append(f"Dropped: {', '.join(f'{count:,} {why}' for why, count in dropped.items()) or 'none'}.")
        rows = rows[verdicts.to_numpy()[number_sites(rows)[1]] == "PASS"]
        verdicts = verdicts[verdicts == "PASS"]
        if rows.empty:
            raise InputError(f"No SNV passes the filters. {notes[0]}", remedy="Leave --filter out.")
    found = _on_tree(rows, result, permutations, seed, work or Work())
    found = replace(found, snvs=found.snvs.assign(filter=verdicts.to_numpy()), notes=(*notes, *found.notes))
    if "vaf" not in found.snvs or not result.evidence.has_alleles:
        return found
    reads = _placed(rows, result).query("clone >= 0 and total > 0")
    tumour = np.r_[~clones.normal, False][clones.of_cell]
    return replace(
        found,
        snvs=found.snvs.join(timing(reads, result)).fillna({"timing": "unknown"}),
        pools=pool_by_state(rows, cells, result.bins, result.calls.copies, tumour),
        fractions=cell_fractions(reads, clones.names),
        mirrored=mirrored_sides(reads, result),
    )


def _on_tree(rows: pd.DataFrame, result: Result, permutations: int, seed: int, work: Work) -> SnvSupport:
    evolution, clones = evolution_of(result), result.clones
    assigned = clones.of_cell >= 0
    leaves = pd.Series(evolution.leaf[clones.of_cell[assigned]], pd.Index(result.evidence.cells)[assigned])
    normal = np.isin(np.arange(len(evolution.tree)), evolution.leaf[clones.normal])
    return place_snvs(rows, leaves, evolution.tree, normal, permutations, seed, work)


def can_place(rows: pd.DataFrame | None, result: Result) -> bool:
    """Whether there are SNVs, and some of their cells are in a clone."""
    assigned = pd.Index(result.evidence.cells)[result.clones.of_cell >= 0]
    return rows is not None and bool(assigned.isin(rows["cell"].unique()).any())


def mutated_genes(rows: pd.DataFrame | None, result: Result) -> dict[str, list[str]]:
    """By node: the genes of the SNVs that arose on its branch and that all its cells carry, the best known first.

    Of a table that names many genes, only the cancer genes are given.
    """
    given = () if rows is None else (name.removeprefix(FURTHER) for name in rows if name.startswith(FURTHER))
    column = next((name for name in given if plain_name(name) in GENE_COLUMNS), None)
    if column is None or not can_place(rows, result):
        return {}
    found = _on_tree(rows, result, 0, 0, Work())
    named = found.snvs.assign(gene=found.further.get(column)).dropna(subset="gene")
    named = named[~named["gene"].isin([*MISSING_WORDS, ".", "-"])]
    ranks = annotation_of(result).cancer_genes.drop_duplicates("gene").set_index("gene")["rank"]
    named = named.assign(rank=named["gene"].map(ranks)).sort_values("rank", kind="stable")
    if named["gene"].nunique() > FEW_GENES:
        named = named.dropna(subset="rank")
    prevalent = named[named["class"].isin(["clonal", "subclonal"])]
    return {str(node): genes.unique().tolist() for node, genes in prevalent.groupby("origin")["gene"]}


def _placed(rows: pd.DataFrame, result: Result) -> pd.DataFrame:
    """By row: `snv`, `ref`, `alt`, `bin`, the cell's `row` and `clone`, and its copies there. What is unknown is -1."""
    sites, snv = number_sites(rows)
    codes, names = pd.factorize(sites["chromosome"])
    place = result.bins.locate(result.bins.index_of(list(names))[codes], sites["position"].to_numpy() - 1)[snv]
    row = pd.Index(result.evidence.cells).get_indexer(rows["cell"])
    known = (row >= 0) & (place >= 0)
    copies = result.calls.copies[row, place].astype(int)
    return pd.DataFrame(
        {
            "snv": snv,
            "ref": rows["ref_reads"].to_numpy(),
            "alt": rows["alt_reads"].to_numpy(),
            "bin": place,
            "row": row,
            "clone": np.r_[result.clones.of_cell, -1][row],
            "a": copies[:, 0],
            "b": copies[:, 1],
            "total": np.where(known, result.calls.total[row, place], -1),
        }
    )


def filters(reads: pd.DataFrame, result: Result) -> pd.Series:
    """(snv,) PASS, or the first of the paper's filters that it fails. Depth needs reference reads."""
    by_snv, count = reads.groupby("snv"), reads["snv"].max() + 1
    carriers = reads.query("alt > 0").drop_duplicates(["snv", "row"])
    failed = {"in one cell at most": np.bincount(carriers["snv"], minlength=count) < FEWEST_CARRIERS}
    if (reads["ref"] >= 0).all():
        depth = (by_snv["ref"].sum() + by_snv["alt"].sum()).to_numpy()
        called = np.isfinite(result.calls.scale)
        relative = np.r_[np.nan_to_num(result.evidence.ratio[called].mean(axis=0), nan=1), 1][by_snv["bin"].first()]
        expected = np.maximum(relative, 0.1) * np.mean(depth / np.maximum(relative, 0.1))
        failed["too deep"] = depth > expected + DEEPEST * np.sqrt(expected)
        # Of many fine clones, the smallest would cover next to nothing.
        main = (result if result.settings.clones else cut(result, readable_level(result))).clones
        covering = reads.assign(main=np.r_[main.of_cell, -1][reads["row"]]).query("main >= 0 and ref + alt > 0")
        clones_covered = np.bincount(covering.drop_duplicates(["snv", "main"])["snv"], minlength=count)
        failed["not covered in every clone"] = clones_covered < len(main.names)
    return pd.Series(np.select(list(failed.values()), list(failed), "PASS"))


def timing(reads: pd.DataFrame, result: Result) -> pd.DataFrame:
    """By SNV: the node of the `doubling` under which most of its variant reads lie, and whether it came before that.

    Its reads are pooled by state a|b. If it is on m copies, they are binomial with the VAF m / (a + b). An SNV from
    before the doubling is on every copy of its haplotype, or at least on two. A later one is on one copy, in all of the
    doubled cells or in a share of them. Before and after have equal prior odds. So where a haplotype is down to one
    copy, an SNV on one copy cannot be timed.
    """
    evolution = evolution_of(result)
    tree, doublings = evolution.tree, evolution.doublings
    first = [node for node in range(1, len(tree)) if doublings[node] and not doublings[tree.parent[node]]]
    node = np.array([0, *first]) @ np.r_[np.zeros((1, len(evolution.leaf)), int), tree.under[first][:, evolution.leaf]]
    pools = reads.assign(node=node[reads["clone"]]).query("node > 0")
    pools = pools.groupby(["snv", "node", "a", "b"], as_index=False)[["ref", "alt"]].sum()
    a, b = (pools[name].to_numpy() for name in "ab")
    most = np.maximum(a, b)
    # The mutated copies under each hypothesis.
    early = [np.where(a > 0, a, b), np.where(b > 0, b, a), most.clip(max=2)]
    late = [*(np.full(len(pools), share) for share in LATE_SHARES), np.where(most > 2, 2, 1)]
    vaf = (np.array([*early, *late]).T / (a + b)[:, None]).clip(ERROR, 1 - ERROR)
    fits = pools[["alt"]].to_numpy() * np.log(vaf) + pools[["ref"]].to_numpy() * np.log1p(-vaf)
    sums = pd.DataFrame(fits).assign(alt=pools["alt"]).groupby([pools["snv"], pools["node"]]).sum().query("alt > 0")
    sums = sums.sort_values("alt", kind="stable").groupby("snv").tail(1).drop(columns="alt").reset_index("node")
    nodes, fits = sums.pop("node").to_numpy(int), sums.to_numpy(float)
    late_prior = np.r_[np.full(len(LATE_SHARES), (1 - COPIED) / len(LATE_SHARES)), COPIED]
    fits = fits + np.log(np.r_[EARLY_PRIOR, late_prior])
    before = np.exp(logsumexp(fits[:, : len(early)], axis=1) - logsumexp(fits, axis=1)) if len(fits) else np.empty(0)
    when = np.select([before >= TIMED_FROM, before <= 1 - TIMED_FROM], ["before", "after"], "unknown")
    return pd.DataFrame(
        {"doubling": np.array(tree.names, object)[nodes], "timing": when, "p_before": before}, sums.index
    )


def cell_fractions(reads: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """By SNV and clone: the share of the cells that carry it, which is VAF * copies / mutated copies.

    The SNV is taken to be on as few copies as explain its VAF (Dentro, Wedge and Van Loo 2017).
    """
    depth = reads["ref"] + reads["alt"]
    weighted = reads.assign(reads=depth, copies=depth * reads["total"], major=depth * reads[["a", "b"]].max(axis=1))
    sums = weighted.groupby(["snv", "clone"], as_index=False)[["alt", "reads", "copies", "major"]].sum()
    sums = sums[sums["reads"] >= FEWEST_READS]
    vaf, copies, major = (sums[name] / sums["reads"] for name in ("alt", "copies", "major"))
    mutated = (vaf * copies).round().clip(1, major.round()).astype(int)
    table = sums[["snv", "clone", "reads"]].assign(clone=np.array(names, object)[sums["clone"]], vaf=vaf, copies=copies)
    return table.assign(mutated_copies=mutated, cell_fraction=vaf * copies / mutated)


def mirrored_sides(reads: pd.DataFrame, result: Result) -> pd.DataFrame:
    """By mirrored `event` and SNV in it: reads and VAF in the clones with more of A, and in those with more of B."""
    imbalances = evolution_of(result).imbalances.query("kind == 'mirrored'")
    parts = []
    clone = np.array(result.clones.names, object)[result.clones.of_cell[reads["row"]]]
    for name, rows in imbalances.groupby("name", sort=False):
        region = rows["chromosome"].iloc[0], rows["start"].min(), rows["end"].max()
        inside = result.bins.overlapping(*region)[reads["bin"]]
        sides = []
        for side, members in zip("ab", (rows["expected_baf"] < 0.5, rows["expected_baf"] > 0.5), strict=True):
            sums = reads[inside & np.isin(clone, rows["clone"][members])].groupby("snv")[["ref", "alt"]].sum()
            depth = sums.sum(axis=1)
            sides.append(
                pd.DataFrame({f"reads_{side}": depth, f"vaf_{side}": sums["alt"] / depth})[depth >= FEWEST_READS]
            )
        parts.append(sides[0].join(sides[1], how="inner").reset_index().assign(event=name))
    columns = ["snv", "event", "reads_a", "vaf_a", "reads_b", "vaf_b"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
