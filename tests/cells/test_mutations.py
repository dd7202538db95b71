"""SNVs of a known history, read thinly in each cell."""

import numpy as np
import pandas as pd
import pytest

from handmade_clones import BINS, NORMAL, changed, result_of
from haplolens.cells.clones.hierarchy import with_history
from haplolens.cells.clones.mutations import snvs_on_result

TRUNK = changed(NORMAL, "chr17 B-", "WGD", "chr5 A+", "chr6 B-", "chr9 A-", "chr11 B+")
GENOMES = {"normal": NORMAL, "I": changed(TRUNK, "chr2 A-", "chr7 A+"), "II": changed(TRUNK, "chr2 B-", "chr10 B+")}


@pytest.fixture(scope="module")
def result():
    return with_history(result_of(GENOMES))


def mutated(result, count=600, reads=6.0):
    """The rows, and each SNV's truth. A late SNV is on one copy, in the whole tumour or in half of clone I's cells."""
    rng, copies, clone = np.random.default_rng(0), result.calls.copies, result.clones.of_cell
    at, kind = np.sort(rng.integers(len(BINS), size=count)), rng.choice(["early", "late", "subclonal"], count)
    side = np.where(TRUNK[at, 1] > 0, rng.integers(2, size=count), 0)
    carries = np.where(
        kind == "subclonal", ((clone == 1) & (np.arange(len(clone)) % 2 == 0))[:, None], clone[:, None] > 0
    )
    total = copies[:, at].sum(axis=2)
    depth = rng.poisson(reads * total / total.mean(axis=1, keepdims=True))
    alt = rng.binomial(depth, carries * np.where(kind == "early", copies[:, at, side], 1) / total)
    sites = pd.DataFrame(
        {"chromosome": np.array(BINS.names)[BINS.chromosome[at]], "position": BINS.start[at] + 1 + np.arange(count)}
    )
    rows = pd.DataFrame({"cell": result.evidence.cells}).merge(sites.assign(ref="A", alt="C"), how="cross")
    truth = sites.assign(kind=kind, side=side, timeable=~(TRUNK[at] == 1).any(axis=1) & ~BINS.on("2")[at])
    return rows.assign(ref_reads=(depth - alt).ravel(), alt_reads=alt.ravel()), truth


def test_snvs_are_timed_against_the_doubling_where_they_can_be(result):
    rows, truth = mutated(result)
    timing, expected = (
        snvs_on_result(rows, result, 1).snvs["timing"],
        np.where(truth["kind"] == "early", "before", "after"),
    )
    assert (timing == expected)[truth["timeable"]].mean() >= 0.9
    assert (timing == expected)[timing != "unknown"].mean() >= 0.98
    single = truth.query("chromosome == 'chr6' and kind == 'early' and side == 1").index
    assert len(single) and (timing[single] != "after").all()


def test_cell_fractions_and_the_two_sides_of_a_mirrored_loss(result):
    rows, truth = mutated(result, reads=20)
    found = snvs_on_result(rows, result, 1)
    fractions = found.fractions.join(truth, on="snv").groupby(["kind", "clone"])["cell_fraction"].median().unstack()
    assert fractions[["I", "II"]].to_numpy() == pytest.approx(np.array([[1, 1], [1, 1], [0.5, 0]]), abs=0.05)
    early = found.mirrored.join(truth, on="snv").query("kind == 'early'")
    assert set(early["chromosome"]) == {"chr2"}
    vafs = early.groupby("side")[["vaf_a", "vaf_b"]].mean().to_numpy()
    assert vafs == pytest.approx(np.array([[2, 1], [1, 2]]) / 3, abs=0.04)


def test_each_of_the_papers_filters_drops_its_snv(result):
    rows, truth = mutated(result, 50)
    lone, deep, uncovered = (rows["position"] == own for own in truth.query("kind == 'early'")["position"][:3])
    rows.loc[lone, "alt_reads"] = 9 * (rows["cell"] == "12")
    rows.loc[deep, "ref_reads"] += 10
    rows = rows[~(uncovered & (rows["cell"].astype(int) < 10))]
    verdicts = snvs_on_result(rows, result, 1).snvs["filter"]
    assert verdicts[verdicts != "PASS"].tolist() == ["in one cell at most", "too deep", "not covered in every clone"]
    assert len(snvs_on_result(rows, result, 1, passing=True).snvs) == 47
