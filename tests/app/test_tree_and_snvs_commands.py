import pandas as pd
import pytest

from haplolens.phylogeny.formats.medicc2 import profile_table, read_profiles
from haplolens.phylogeny.formats.newick_files import newick_text, read_newick

HEADER = "sample_id\tchrom\tstart\tend\tcn_a\tcn_b\n"


def clades(tree):
    """Each fork's tumour leaves, and the fork's name."""
    leaves = [leaf for leaf in tree.leaves if tree.names[leaf] != "diploid"]
    under = {
        frozenset(tree.names[leaf] for leaf in leaves if tree.under[node, leaf]): node for node in range(len(tree))
    }
    return {group: tree.names[node] for group, node in under.items() if len(group) > 1}


def table(path):
    return pd.read_csv(path, sep="\t")


def test_ptx011_has_medicc2s_topology_and_doubling(cli, shared, tmp_path):
    assert cli("tree", shared / "data/trees/PTX011_input_df.tsv", "-o", tmp_path).code == 0
    ours = clades(read_newick(tmp_path / "tree.nwk"))
    assert set(ours) == set(clades(read_newick(shared / "data/trees/PTX011_final_tree.new")))
    metastases = next(group for group in ours if len(group) == 4)
    assert all("Met" in name for name in metastases)
    assert table(tmp_path / "events.tsv").query("kind == 'wgd'")["node"].tolist() == [ours[metastases]]


def test_s0_gives_the_papers_numbers(cli, shared, tmp_path):
    data = shared / "data/s0-snvs"
    tree = ("--cells", data / "mapping.tsv.gz", "--tree", data / "tree.nwk")
    assert cli("snvs", data / "cellmutations.tsv.gz", *tree, "--permutations", 999, "-o", tmp_path).code == 0
    branches, snvs = table(tmp_path / "branches.tsv").set_index("node"), table(tmp_path / "snvs.tsv")
    assert branches["snvs"][["tumour", "Clone2535", "left", "right"]].tolist() == [10_551, 541, 594, 3_400]
    assert (snvs["class"] == "normal_and_tumour").sum() == 38_208
    assert branches["high_prevalence"][["tumour", "left", "right"]].tolist() == [2_798, 594, 1_632]
    assert branches["p_value"][["left", "right", "Clone2535"]].tolist() == [0.001, 0.001, 1]


def test_profiles_with_their_own_segments_and_awkward_names(cli, tmp_path):
    rows = "a (1):x\tchr1\t0\t100\t1\t0\nit's b\t1\t0\t40\t1\t0\nit's b\t1\t40\t100\t2\t0\ndiploid\t1\t0\t100\t1\t1\n"
    (tmp_path / "in.tsv").write_text(HEADER + rows)
    assert cli("tree", tmp_path / "in.tsv", "-o", tmp_path).code == 0
    tree = read_newick(tmp_path / "tree.nwk")
    assert {tree.names[leaf]: tree.length[leaf] for leaf in tree.leaves} == {"diploid": 0, "a (1):x": 0, "it's b": 1}
    assert newick_text(tree) == (tmp_path / "tree.nwk").read_text()
    assert table(tmp_path / "events.tsv")[["kind", "start", "end"]].values.tolist() == [
        ["loh", 0, 100],
        ["gain", 40, 100],
    ]


def test_a_profile_table_survives_a_round_trip(tmp_path):
    text = HEADER + "a\t1\t0\t40\t1\t0\na\t1\t40\t90\t1\t0\nb\t1\t0\t40\t1\t1\nb\t1\t40\t90\t2\t1\n"
    (tmp_path / "in.tsv").write_text(text)
    assert profile_table(*read_profiles(tmp_path / "in.tsv")[:3]).to_csv(sep="\t", index=False) == text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a\t1\t0\t50\t1\t1\na\t1\t40\t90\t2\t1\n", "line 3: this segment of a overlaps"),
        ("a\t1\t9\t5\t1\t1\n", "line 2"),
    ],
)
def test_bad_profiles_are_refused(cli, tmp_path, rows, message):
    (tmp_path / "in.tsv").write_text(HEADER + rows)
    outcome = cli("tree", tmp_path / "in.tsv", "-o", tmp_path / "out")
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.fixture
def small(cli, tmp_path):
    """Run `snvs` on two SNVs in four cells, under a given tree."""
    (tmp_path / "cells.tsv").write_text("cell\tclone\nn\tN\na\tA\nb\tB\nlost\tNone\n")
    rows = "1\t10\ta\t1\t3\n1\t10\tb\t3\t1\n1\t10\tn\t4\t0\n1\t20\ta\t1\t1\n1\t20\tlost\t0\t2\n1\t20\tb\t2\t0\n"
    (tmp_path / "snvs.txt").write_text("chr\tstart\tcell_id\tref_counts\talt_counts\n" + rows)

    def run(newick):
        (tmp_path / "tree.nwk").write_text(newick)
        tree = ("--cells", tmp_path / "cells.tsv", "--tree", tmp_path / "tree.nwk")
        return cli("snvs", tmp_path / "snvs.txt", *tree, "--permutations", 100, "-o", tmp_path)

    return run


def test_vaf_is_restricted_to_each_subtree(small, tmp_path):
    assert small("(N,(A,B)T);").code == 0
    snvs = table(tmp_path / "snvs.tsv")
    assert snvs[["position", "node", "class"]].values.tolist() == [[10, "T", "clonal"], [20, "A", "subclonal"]]
    assert snvs.loc[0, ["vaf", "vaf_T", "vaf_A", "vaf_B"]].tolist() == pytest.approx([1 / 3, 0.5, 0.75, 0.25], abs=1e-5)


@pytest.mark.parametrize("newick", ["", "cell\tclone", "(N,(A,B);", "(A,A);", "(x,y);", "(A,B);(A,B);", "(A:x,B);"])
def test_bad_trees_are_refused(small, newick):
    outcome = small(newick)
    assert outcome.code == 2
    assert "Error:" in outcome.err


def test_sex_says_whether_one_x_is_a_loss_whatever_it_is_called(cli, tmp_path):
    (tmp_path / "in.tsv").write_text(HEADER + "a\t22\t0\t50000000\t2\t1\na\t23\t0\t150000000\t1\t0\n")
    for sex, events in (("male", 1), ("female", 2)):
        assert cli("tree", tmp_path / "in.tsv", "--sex", sex, "-o", tmp_path).code == 0
        assert len(table(tmp_path / "events.tsv")) == events
    assert "Choose from auto" in cli("tree", tmp_path / "in.tsv", "--sex", "man", "-o", tmp_path).err
