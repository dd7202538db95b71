"""From clones to named events, on genomes written out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from handmade_clones import BINS, CELLS, NORMAL, changed, clones_of, result_of
from haplolens.cells.clones.detection import detection_limits, thin_clones
from haplolens.cells.clones.history import evolve
from haplolens.core.counts import MISSING
from haplolens.core.work import Work
from haplolens_app.cells.figures.events import ranked_events
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.figures.tree import TreePicture


def history(genomes, **options):
    return evolve(result_of(genomes, **options))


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


def test_an_amplification_has_its_size_and_its_wavering_between_clones_is_no_event():
    amplified = {"I": 26, "II": 29, "III": 24}
    genomes = {name: changed(TUMOUR[name], *["12:65-75Mb A+"] * copies) for name, copies in amplified.items()}
    genomes["IV"] = changed(genomes["III"], *["12:65-75Mb A+"] * 40)
    events = history(genomes).events.query("chromosome == 'chr12'")
    assert events.groupby("node")["change"].sum().to_dict() == {"trunk": 13, "IV": 38}  # 14 copies, doubled, and 66
    assert set(events["kind"]) == {"amplification"}


def test_two_focal_changes_are_two_focal_events():
    evolution = history({"I": changed(NORMAL, "6:30-45Mb A+", "6:90-105Mb A+", "3:20-40Mb B+", "3:150-170Mb B-")})
    assert (evolution.events["end"] - evolution.events["start"]).max() <= 20e6 and len(evolution.events) == 4


LADDER = {"I": changed(NORMAL, "17p B-", "3 A-")}
for name, event in zip(("II", "III", "IV", "V"), ("4 A-", "5 B-", "6 A+", "7 B+"), strict=True):
    LADDER[name] = changed(list(LADDER.values())[-1], event)


@pytest.mark.parametrize("place", ["17:0-10Mb", "17:5-15Mb"])
def test_a_doubtful_stretch_neither_splits_an_loh_nor_lifts_it_off_the_trunk(place):
    kept = changed(LADDER["V"], f"{place} B+")
    events = history(LADDER | {"V": kept}, reads_of={"V": (kept + LADDER["V"]) / 2}).events
    assert events.query("chromosome == 'chr17'")[["node", "name"]].values.tolist() == [["trunk", "17p LOH"]]


def test_a_sure_stretch_that_one_clone_kept_leaves_the_rest_of_an_loh_on_the_trunk():
    kept = changed(LADDER["II"], "17:15-25Mb B+")
    events = history({"I": changed(LADDER["I"], "9 A+"), "II": kept}).events.query("chromosome == 'chr17'")
    assert events.set_index("node")["genes"].str.contains("TP53").to_dict() == {"trunk": True, "I": False}


def test_support_follows_the_reads():
    def support(shown):
        """Of a gain that II and III share and have so much of, and of their fork."""
        own = {name: changed(LADDER["I"], event) for name, event in (("II", "4 A-"), ("III", "5 B-"))}
        gain = changed(0 * NORMAL, "8q B+")
        genomes = {"I": changed(LADDER["I"], "9 A+")} | {name: genome + gain for name, genome in own.items()}
        found = history(genomes, reads_of={name: genome + shown * gain for name, genome in own.items()})
        gains = found.events.query("chromosome == 'chr8'")
        return [(row.support, found.support[found.tree.names.index(row.node)]) for row in gains.itertuples()]

    assert support(1) == [(1, 1)]
    ((event, fork),) = support(0.55)
    assert 0.5 < event == fork < 0.95
    assert support(0.45) == []


@pytest.mark.parametrize(("shown", "support"), [(0, 1), (0.2, 1), (0.8, 0), (1, 0)])
def test_a_fork_is_supported_only_if_its_sisters_reads_lack_its_event(shown, support):
    gain = changed(0 * NORMAL, "8q B+")
    genomes = {name: changed(LADDER["I"], event) + gain for name, event in (("II", "4 A-"), ("III", "5 B-"))}
    sister = changed(LADDER["I"], "9 A+")
    found = history(genomes | {"I": sister}, reads_of={"I": sister + shown * gain})
    (event,) = found.events.query("chromosome == 'chr8'").itertuples()
    assert event.support == 1
    assert found.support[found.tree.names.index(event.node)] == pytest.approx(support, abs=0.05)


def test_a_fork_that_other_events_contradict_as_strongly_has_no_support():
    events = {"I": ("4 A-", "9 A+"), "II": ("4 A-", "5 B-"), "III": ("5 B-", "10 A+")}
    found = history({name: changed(LADDER["I"], *own) for name, own in events.items()})
    assert sorted(found.support[np.isfinite(found.support)]) == [0, 1]


def test_purity_counts_a_tumour_cell_that_is_in_no_clone():
    result = result_of(TUMOUR)
    result.clones.of_cell[CELLS : CELLS + 3] = -1
    assert evolve(result).shares["purity"].iloc[0] == pytest.approx(1 / 3)


def test_missing_calls_are_not_losses():
    gapped = TUMOUR["I"].copy()
    gapped[10:14] = gapped[BINS.on("20")] = MISSING
    pd.testing.assert_frame_equal(
        *(history(own).events.drop(columns="support") for own in (TUMOUR | {"I": gapped}, TUMOUR))
    )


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


def test_an_event_is_no_surer_than_its_calls_and_a_doubtful_one_heads_no_branch():
    result = result_of({"normal": NORMAL, "I": changed(NORMAL, "17p B-", "5 A+"), "II": changed(NORMAL, "10q A-")})
    result.calls.confidence[:, BINS.on("17") | BINS.on("10")] = 50
    drawn = DrawnResult(replace(result, evolution=evolve(result)))
    assert drawn.evolution.events.set_index("name")["support"].to_dict() == pytest.approx(
        {"chr5 A gain": 1, "17p LOH": 0.5, "10q LOH": 0.5}, abs=0.02
    )
    picture = TreePicture(drawn, (1100, 500))
    texts = next(mark.text for mark in picture.chart.marks if "1 event?" in getattr(mark, "text", ()))
    assert [text.split(" (")[0] for text in texts if "event" not in text] == ["chr5 A gain", "17p LOH"]
    assert "17p LOH (TP53)?" in texts


def test_a_genes_name_stands_alone_only_for_a_focal_event_and_21p_names_nothing():
    result = result_of({"I": changed(NORMAL, "18q12-q23 A-", "21:0-10Mb A+", "22:0-30Mb B+", "WGD")})
    drawn = DrawnResult(replace(result, evolution=evolve(result)))
    names = [name for label in ranked_events(drawn, 1) for name in label.names]
    assert "18q LOH (SMAD4)" in names and not any(name.startswith(("SMAD4", "21", "22p")) for name in names)


@pytest.mark.parametrize(("apart", "is_in_doubt"), [(("4 A-", "5 B-", "9 A-"), False), (("4 A-",), True)])
def test_two_doublings_are_doubted_if_one_is_nearly_as_good(apart, is_in_doubt):
    """An LOH costs one event before a doubling and two after it, so each that only one lineage has speaks for two."""
    others = [event.replace(event.split()[0], str(int(event.split()[0]) + 10)) for event in apart]
    evolution = history({"I": changed(NORMAL, *apart, "WGD", "1 A-"), "II": changed(NORMAL, *others, "WGD", "2 A-")})
    support = evolution.events.query("kind == 'wgd'")["support"]
    assert len(support) == 2 and (support < 0.95).all() == is_in_doubt
    assert evolution.one_doubling_costs == (1 if is_in_doubt else None)


def test_a_fork_without_support_is_drawn_as_a_polytomy():
    result = result_of(TUMOUR | {"IV": changed(TUMOUR["III"], "9 A-"), "V": changed(TUMOUR["III"], "11 A-")})
    result.calls.confidence[:, BINS.on("6")] = 30
    drawn = DrawnResult(replace(result, evolution=evolve(result)))
    (fork,), x = np.flatnonzero(drawn.evolution.unresolved), TreePicture(drawn, (1100, 500)).x
    assert len(drawn.evolution.clones_under(fork)) == 3 and x[fork] == x[drawn.evolution.tree.parent[fork]]


def test_many_amplicons_are_no_evidence_for_a_doubling():
    genome = NORMAL.copy()
    genome[[np.flatnonzero(BINS.on(str(name)))[15] for name in range(1, 16)], 0] = 7
    assert set(history({"I": genome}, has_alleles=False).events["kind"]) == {"amplification"}
