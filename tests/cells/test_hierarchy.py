"""Clones at coarser levels, the tree of single cells, and instability."""

import colorsys
from dataclasses import replace

import newick
import numpy as np
import pandas as pd
import pytest

import haplolens
from handmade_clones import BINS, CELLS, NORMAL, changed, result_of
from haplolens.cells.clones.cell_tree import cell_tree
from haplolens.cells.clones.hierarchy import coloured_by_descent, cut, readable_level
from haplolens.cells.clones.history import event_cells, evolve
from haplolens.cells.clones.instability import arm_changes, clone_rates, parallel_events
from haplolens.cells.depth.repeats import unsequenced
from haplolens.cells.result import DOUBLET, REPLICATING

TRUNK = changed(NORMAL, "17p B-", "3 A-")
LEFT, RIGHT = changed(TRUNK, "1 A+", "2 B+", "4 A-"), changed(TRUNK, "WGD", "4 B-", "5 B-")
GENOMES = [LEFT, RIGHT, changed(LEFT, "8q A+"), changed(RIGHT, "9p A-"), changed(LEFT, "8q A+", "10p B-")]
TWO_LINEAGES = {"normal": NORMAL} | {f"Clone{number}": genome for number, genome in enumerate(GENOMES, 1)}


def evolved(genomes, **options):
    result = result_of(genomes, **options)
    return replace(result, evolution=evolve(result))


def random_tumour(seed, clones=14):
    generator, genomes = np.random.default_rng(seed), [TRUNK]
    for arm in generator.permutation([f"{number}{arm}" for number in range(4, 13) for arm in "pq"])[: clones - 1]:
        genomes.append(changed(genomes[generator.integers(len(genomes))], f"{arm} A{generator.choice([*'+-'])}"))
    return evolved({"normal": NORMAL} | {f"Clone{number}": genome for number, genome in enumerate(genomes, 1)})


def groups_of(result):
    return {name: frozenset(cells) for name, cells in result.cells.groupby("clone")["cell"]}


def test_the_first_cut_parts_the_main_lineages_and_colours_follow_them():
    result = evolved(TWO_LINEAGES)
    coarse = cut(result, 2)
    assert coarse.cells["clone"][::CELLS].tolist() == ["normal", "GroupB", "GroupC", "GroupB", "GroupC", "GroupB"]
    assert set(coarse.evolution.events.query("node == 'trunk'")["name"]) == {"17p LOH", "chr3 LOH"}
    assert coarse.evolution.doublings[coarse.evolution.leaf].tolist() == [0, 0, 1]
    colours = coloured_by_descent(result.clones, result.evolution).colours[1:]
    hues = np.array([colorsys.rgb_to_hls(*bytes.fromhex(colour[1:]))[0] for colour in colours])
    assert len(set(colours)) == 5 and max(np.ptp(hues[::2]), np.ptp(hues[1::2])) < 0.05 < abs(hues[0] - hues[1])


def test_changes_of_one_bin_part_no_clone_from_the_groups_beside_it():
    specks = changed(0 * NORMAL, *(f"{name}:50-55Mb A+" for name in range(11, 16)))
    genomes = {name: genome * (1 + specks * (name != "normal")) for name, genome in TWO_LINEAGES.items()}
    coarse = cut(evolved(genomes | {"Clone6": changed(LEFT, "6 A-", "7 B-", "12 B-", "18 A-") + specks}), 3)
    tree = coarse.evolution.tree
    (left,) = set(coarse.cells["clone"][CELLS : 2 * CELLS])
    assert {name for name in coarse.clones.names if "Clone" in name} == {"Clone6"}
    assert tree.parent[tree.names.index("Clone6")] == tree.parent[tree.names.index(left)] != tree.names.index("trunk")


@pytest.mark.parametrize("seed", range(3))
def test_levels_are_nested_keep_their_names_and_tell_the_same_history(seed):
    result, before, names = random_tumour(seed), None, {}
    assert readable_level(result) < 10
    for count in range(1, 15):
        coarse = cut(result, count)
        groups, tree = groups_of(coarse), coarse.evolution.tree
        assert len(groups) == count + 1 and groups["normal"] == groups_of(result)["normal"]
        assert all(names.setdefault(cells, name) == name for name, cells in groups.items())
        assert len(set(names.values())) == len(names)  # and no name means two sets of cells
        assert before is None or len(set(before.values()) - set(groups.values())) == 1
        assert sorted(tree.leaves) == sorted(coarse.evolution.leaf) and tree.length.sum() == len(
            coarse.evolution.events
        )
        for leaf, copies in zip(coarse.evolution.leaf, coarse.clones.copies, strict=True):
            genome, path = NORMAL.copy(), np.array(tree.names)[tree.under[:, leaf]]
            for event in coarse.evolution.events.query("node in @path").itertuples():
                inside = BINS.overlapping(event.chromosome, event.start, event.end)
                genome[inside, "AB".index(event.haplotype)] += event.change
            own = result.calls.copies[coarse.clones.of_cell == coarse.clones.names.index(tree.names[leaf])]
            assert np.array_equal(genome[~unsequenced(BINS)], copies[~unsequenced(BINS)]), path
            assert ((own == copies).mean(axis=0) >= 0.5).all()
        for row, event in enumerate(coarse.evolution.events.itertuples()):
            inside = BINS.overlapping(event.chromosome, event.start, event.end)
            moved = np.sign(result.calls.copies[event_cells(coarse, row)][:, inside, 0] - 1)
            assert (moved.size and (moved == np.sign(event.change)).mean() > 0.5) or event.haplotype == "B"
        before = groups
    assert coarse.clones is result.clones


def test_a_cut_is_exported_needs_no_calling_and_lets_edits_through(own_run, cli, tmp_path, monkeypatch):
    monkeypatch.delattr("haplolens.cells.analysis.call_cells")
    finest = own_run.cells
    assert "2 tumour clones" in cli("run", own_run.path, "-o", own_run.path, "--clones", 2).out
    run = haplolens.open_run(own_run.path)
    group = run.cells.query("clone.str.startswith('Group')").groupby("clone")["cell"].agg(tuple).iloc[0]
    run.edit(haplolens.Edit(kind="rename", cells=group, text="Resistant"))
    run.export(tmp_path / "out")
    tables = {path.stem: pd.read_csv(path, sep="\t") for path in (tmp_path / "out").glob("*.tsv")}
    names = set(tables["clones"]["clone"])
    assert len(names) == 3 and {"Normal", "Resistant"} < names
    assert set(tables["mapping"]["CLONE"].dropna()) == set(tables["instability"]["clone"]) == names
    assert set(tables["events"]["node"]) <= names | set(tables["forks"]["node"])
    leaves = newick.loads((tmp_path / "out/cell_tree.nwk").read_text())[0].get_leaves()
    assert {leaf.unquoted_name for leaf in leaves} >= set(finest.query("clone != 'None'")["cell"])
    assert "had no effect" in cli("run", run.path, "-o", run.path, "--clones", 99).err
    assert haplolens.open_run(run.path).cells["clone"].nunique() == finest["clone"].nunique()


def with_own_events(result, events):
    for cell, own in events.items():
        result.calls.copies[cell] = changed(result.calls.copies[cell], *own)
        result.calls.total[cell] = result.calls.copies[cell].sum(axis=1)
    return result


@pytest.mark.parametrize("has_alleles", [True, False])
def test_the_cell_tree_has_the_clones_and_what_a_few_cells_share(has_alleles):
    events = {10: ["6:20-60Mb A+"], 11: ["6:20-65Mb A+", "7q B-"], 12: ["11q A+"], 13: ["6:20-60Mb A+"]}
    result = with_own_events(evolved(TWO_LINEAGES, has_alleles=has_alleles), events)
    result.calls.flag[[13, 14]], result.clones.of_cell[14] = (REPLICATING, DOUBLET), -1
    tree, cells = cell_tree(result)
    clades = {frozenset(cells[low:high].tolist()) for low, high in tree.spans[1:] if high - low > 1}
    clones = [set(range(CELLS * clone, CELLS * (clone + 1))) - {14} for clone in range(6)]
    shared = [(1, 2, 3, 4, 5), (1, 3, 5), (3, 5), (5,), (2, 4), (4,)]
    assert clades == {frozenset({10, 11}), *(frozenset().union(*(clones[clone] for clone in own)) for own in shared)}
    assert [tree.length[tree.names.index(name)] for name in ("10", "11", "12", "13")] == [0, 1, 1, 0]


def test_instability_counts_whole_arms_of_single_cells_and_finds_parallel_events():
    events = {10: ["6 A+"], 11: ["6p B+", "7q B-"], 12: ["11:70-90Mb A+"], 30: ["7q B-"], 31: ["9 A+"]}
    result = with_own_events(evolved(TWO_LINEAGES), events)
    result.calls.flag[31] = REPLICATING
    changes = arm_changes(result)
    assert changes.query("gains + losses > 0").values.tolist() == [
        ["Clone1", "6p", "A", 1, 0, 10],
        ["Clone1", "6p", "B", 1, 0, 10],
        ["Clone1", "6q", "A", 1, 0, 10],
        ["Clone1", "7q", "B", 0, 1, 10],
        ["Clone3", "7q", "B", 0, 1, 9],
    ]
    # What a subclone shares is no single cell's own, at any level.
    assert clone_rates(arm_changes(cut(result, 2))).loc["GroupB"].tolist() == pytest.approx([3 / 29, 2 / 29])
    parallel, carriers = parallel_events(result)
    assert [side.tolist() for side in carriers[1]] == [[10], [11]] and set(carriers[0][1] // CELLS) == {2, 4}
    parallel = parallel[["region", "kind", "scope", "cells_a", "cells_b"]]
    assert parallel.values.tolist() == [["chr4", "loss", "clones", 30, 20], ["6p", "gain", "cells", 1, 1]]
