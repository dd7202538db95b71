"""From clones to named events, on genomes written out by hand."""

import numpy as np
import pandas as pd
import pytest

from haplolens.cells.clones.detection import detection_limits, thin_clones
from haplolens.cells.clones.history import clone_history
from haplolens.cells.result import Clones, Evidence
from haplolens.core.assemblies import load_annotation
from haplolens.core.counts import MISSING
from haplolens.core.genome import Bins
from haplolens.core.work import Work

HG38 = load_annotation("hg38")
LENGTHS = HG38.bands.groupby("chromosome")["end"].max()[[*map(str, range(1, 23)), "X"]]
BINS = Bins.tile([f"chr{name}" for name in LENGTHS.index], LENGTHS.to_numpy(), 5_000_000)
NORMAL = np.ones((len(BINS), 2), np.int8)
CELLS = 10  # per clone


def changed(genome, *events):
    genome = genome.copy()
    for event in events:
        if event == "WGD":
            genome *= 2
            continue
        place, (haplotype, sign) = event.split()
        name, start, end = HG38.find(place, BINS)
        inside = BINS.on(name) & (BINS.middle >= start) & (BINS.middle < end)
        genome[inside, "AB".index(haplotype)] += 1 if sign == "+" else -1
    return genome


def clones_of(genomes):
    copies = np.array(list(genomes.values()), np.int8).reshape(len(genomes), len(BINS), 2)
    of_cell = np.repeat(np.arange(len(genomes)), CELLS)
    total = np.where(copies[..., 0] == MISSING, MISSING, copies.sum(axis=2))
    normal = np.array([name == "normal" for name in genomes], bool)
    return Clones(tuple(genomes), ("#000000",) * len(genomes), normal, of_cell, total, copies, of_cell, 0.1, 2)


def history(genomes, sex="female", has_alleles=True, reads_of=None):
    clones = clones_of(genomes)
    a, b = (20 * clones_of(reads_of or genomes).copies[clones.of_cell].clip(0)).transpose(2, 0, 1)
    cells = tuple(map(str, range(len(a))))
    usable = np.ones(len(BINS), bool)
    evidence = Evidence(cells, BINS, usable, None, None, None, a, b, None, has_alleles, sex, "", 0)
    return clone_history(evidence, clones, tuple("st"[i >= 1.5 * CELLS] for i in range(len(a))), HG38)


def names_on(evolution, node):
    return evolution.events.loc[evolution.events["node"] == node, "name"].tolist()


TRUNK = changed(NORMAL, "13 A-", "17p B-", "WGD", "1p A-")
TUMOUR = {"normal": NORMAL, "I": changed(TRUNK, "2 A-"), "II": changed(TRUNK, "2 B-", "8q B+")}
TUMOUR["III"] = changed(TUMOUR["II"], "6:80-105Mb A-")


def test_events_are_named_dated_and_given_their_genes():
    evolution = history(TUMOUR)
    trunk = evolution.events[evolution.events["node"] == "trunk"].set_index("name")
    assert trunk["timing"].to_dict() == {
        "chr13 LOH": "before_wgd",
        "17p LOH": "before_wgd",
        "Genome doubling": "",
        "1p A loss": "after_wgd",
    }
    assert trunk.loc["17p LOH", "genes"].startswith("TP53")
    assert names_on(evolution, "I") == ["chr2 A loss"]
    assert names_on(evolution, "III") == ["6q14-q16 A loss"]
    assert evolution.doublings[evolution.leaf].tolist() == [0, 1, 1, 1]


def test_a_clone_may_be_an_ancestor():
    tree = history(TUMOUR).tree
    second, third = tree.names.index("II"), tree.names.index("III")
    assert tree.length[second] == 0
    assert tree.parent[second] == tree.parent[third] != tree.names.index("trunk")


def test_of_nested_losses_only_the_one_that_takes_the_last_copy_is_loh():
    evolution = history({"I": TRUNK, "II": changed(TRUNK, "5 B-", "5q B-")})
    assert names_on(evolution, "II") == ["chr5 B loss", "5q LOH"]


def test_a_subclone_doubles_on_its_own_branch():
    first = changed(NORMAL, "17p A-")
    evolution = history({"I": first, "II": changed(first, "WGD", "4 A-", "10 B-")})
    assert names_on(evolution, "II") == ["Genome doubling", "chr4 A loss", "chr10 B loss"]


def test_mirrored_events_come_with_their_cells_and_baf():
    found = history(TUMOUR).imbalances
    mirrored = found[found["kind"] == "mirrored"].set_index("clone")
    assert set(mirrored["name"]) == {"chr2 mirrored loss"}
    assert mirrored["baf"].to_dict() == pytest.approx({"I": 2 / 3, "II": 1 / 3, "III": 1 / 3})
    assert set(mirrored["cells"]) == {CELLS}
    assert set(found.loc[found["kind"] == "cnloh", "name"]) == {"chr13 copy-neutral LOH", "17p copy-neutral LOH"}


def test_a_mirror_that_the_reads_do_not_show_is_not_reported():
    assert "mirrored" not in set(history(TUMOUR, reads_of=TUMOUR | {"I": TRUNK}).imbalances["kind"])


def test_bin_sized_noise_is_no_event_but_a_focal_amplification_is():
    base = changed(NORMAL, "5:50-100Mb A-")
    noisy = changed(base, "3:50-55Mb A+", "5:100-105Mb A-", *["17:35-40Mb B+"] * 12)
    evolution = history({"I": base, "II": noisy})
    assert len(names_on(evolution, "trunk")) == 1
    assert names_on(evolution, "II") == ["17q12-q21 B amplification"]
    assert "ERBB2" in evolution.events["genes"].iloc[-1]


def test_the_partly_amplified_bin_at_an_amplicons_end_is_no_event():
    peak = changed(NORMAL, *["17:35-40Mb B+"] * 5)
    genomes = {f"shoulder of {copies}": changed(peak, *["17:40-45Mb B+"] * copies) for copies in (2, 3, 4)}
    assert history(genomes).events["kind"].tolist() == ["amplification"]


def test_missing_calls_are_not_losses():
    gapped = TUMOUR["I"].copy()
    gapped[10:14] = gapped[BINS.on("20")] = MISSING
    pd.testing.assert_frame_equal(history(TUMOUR | {"I": gapped}).events, history(TUMOUR).events)


def test_a_males_x_is_not_loh():
    evolution = history({"I": changed(NORMAL, "X A-", "3 B-"), "II": changed(NORMAL, "X B-", "X A+")}, sex="male")
    assert sorted(evolution.events["name"]) == ["chr3 LOH", "chrX A gain"]
    assert evolution.imbalances.empty


def test_depth_only_runs_get_events_in_totals():
    evolution = history({"I": changed(NORMAL, "3 B-", "8q A+")}, has_alleles=False)
    assert names_on(evolution, "I") == ["chr3 loss", "8q gain"]


@pytest.mark.parametrize("genomes", [{}, {"normal": NORMAL}, {"root": TRUNK, "trunk": TRUNK, "node1": TRUNK}])
def test_every_run_has_a_tree(genomes):
    evolution = history(genomes)
    assert [evolution.tree.names[node] for node in evolution.leaf] == list(genomes)
    assert len(set(evolution.tree.names)) == len(evolution.tree)


def test_purity_and_shares_per_sample():
    shares = history(TUMOUR).shares.set_index(["sample", "clone"])
    assert shares.loc[("s", "I"), ["share", "purity"]].tolist() == pytest.approx([1 / 3, 1 / 3])
    assert shares.loc[("t", "II"), ["share", "purity"]].tolist() == pytest.approx([0.4, 1])


def test_the_detection_limit_is_where_regrouping_starts_to_find_a_clone():
    clones = clones_of(TUMOUR)

    def regroup(cells):
        own = clones.of_cell[cells]
        own[(own == 3) & (np.sum(own == 3) < 8)] = 2
        return np.where((own == 1) | (np.bincount(own)[own] < 3), -1, own)

    assert detection_limits(thin_clones(clones, regroup, 0, Work())) == {"I": None, "II": 3, "III": 8}
