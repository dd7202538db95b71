"""Other programs' profiles and trees."""

import numpy as np
import pytest

from haplolens import InputError
from haplolens.phylogeny.formats.medicc2 import read_profiles
from haplolens.phylogeny.formats.newick_files import newick_text, read_newick
from haplolens.phylogeny.given import tree_from_profiles
from haplolens.phylogeny.model import Tree


def table(tmp_path, rows, copies="cn_a,cn_b"):
    (path := tmp_path / "segments.csv").write_text(f"sample_id,chrom,start,end,{copies}\n" + "\n".join(rows.split()))
    return path


def test_a_table_of_altered_segments_alone_is_refused_and_a_gap_is_noted(tmp_path):
    altered = "a,1,0,100,1,0 a,2,600,900,2,1 b,1,0,100,1,0 "
    with pytest.raises(InputError, match="only altered segments"):
        tree_from_profiles(table(tmp_path, altered), tmp_path)
    notes = tree_from_profiles(table(tmp_path, altered + "a,2,0,600,1,1 b,2,0,600,1,1"), tmp_path)[2]
    assert notes[0].startswith("Up to 30.0% of the segments' length is missing from b.")


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("tcn.em,lcn.em", "a,1,0,100,3,1 a,1,100,110,20,NA a,1,110,200,3,1"),
        ("cn_a,cn_b", "a,1,0,100,2,1 a,1,100,110,20,NA a,1,110,200,2,1"),
        ("total,major,minor", "a,1,0,100,3,2,1 a,1,100,110,20,NA,NA a,1,110,200,3,2,1"),
    ],
)
def test_an_amplicon_without_minor_copies_is_kept(tmp_path, columns, rows):
    profiles = read_profiles(table(tmp_path, rows, columns))
    assert profiles.copies[0].tolist() == [[2, 1], [19, 1], [2, 1]] and "1 segments" in profiles.notes[0]


@pytest.mark.parametrize("width", [0, 1])
def test_positions_may_be_the_numbers_of_segments(tmp_path, width):
    profiles = {"a": (1, 0, 0, 1), "b": (1, 0, 0, 2)}
    rows = (f"{name},chrom1,{n},{n + width},1,{b}" for name, copies in profiles.items() for n, b in enumerate(copies))
    assert tree_from_profiles(table(tmp_path, " ".join(rows)), tmp_path)[0].length.sum() == 2


def test_underscores_are_quoted_and_a_deep_tree_is_refused_unparsed(tmp_path):
    text = newick_text(Tree.named(["root", "SA1_A", "B"], np.array([-1, 0, 0]), np.array([0, 1, 2.0])))
    (path := tmp_path / "a.nwk").write_text(text)
    assert text == "('SA1_A':1,B:2)root;\n" and read_newick(path).names == ("root", "SA1_A", "B")
    path.write_text("(a," * 50_000 + "b" + ")" * 50_000 + ";")
    with pytest.raises(InputError, match="limit of 1,000"):
        read_newick(path)
