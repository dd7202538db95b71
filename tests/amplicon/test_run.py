"""`haplolens amplicon`, from files to files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from haplolens.amplicon.correlations import notes_on_correlations, region_correlations
from haplolens.amplicon.model import AmpliconSettings
from haplolens.amplicon.regions import infer_sex
from haplolens.amplicon.run import read_inputs
from haplolens.amplicon.scoring import AlleleEvidence, DepthEvidence
from haplolens.amplicon.search import infer_tree
from haplolens.amplicon.simulate import simulate_panel
from haplolens.core.errors import InputError
from haplolens.core.work import Work
from haplolens.kinds import open_any
from haplolens.phylogeny.formats.newick_files import read_newick

SAMPLE = Path(__file__).parents[2] / "sample_data/amplicon"
QUICK = AmpliconSettings(steps=1500, chains=2)
VARIANTS = "CHR,POS,REF,ALT,REGION,NAME,FREQ,01,b,c\n17,5,C,CT,TP53,TP53 fs,0,9:1:0,4:6,0:0\n"


def lineages(path):
    """Each node's events, with those of its parent."""
    nodes = {node["name"]: node for node in json.loads(path.read_text())["nodes"]}
    events = {name: frozenset(node["SNV"] + node["CNA"]) for name, node in nodes.items()}
    return {name: (events[name], events.get(node["parent"])) for name, node in nodes.items()}


def assigned(tree, cells):
    return [lineage for names in [lineages(tree)] for node in cells["node"] for lineage in [names[f"Node {node}"]]]


def test_the_sample_gives_its_true_tree(cli, tmp_path):
    assert cli("amplicon", SAMPLE / "regions.csv", SAMPLE / "variants.csv", "-o", tmp_path / "run").code == 0
    assert cli("export", tmp_path / "run", "-o", tmp_path).code == 0
    assert set(lineages(tmp_path / "tree.json").values()) == set(lineages(SAMPLE / "truth_tree.json").values())
    cells, truth = (pd.read_csv(p, sep="\t") for p in (tmp_path / "cellAssignments.tsv", SAMPLE / "truth_cells.tsv"))
    singlet = truth["second_node"].isna()
    pairs = zip(assigned(tmp_path / "tree.json", cells), assigned(SAMPLE / "truth_tree.json", truth), strict=True)
    assert np.array([found == true for found, true in pairs])[singlet].mean() > 0.9
    # A doublet within one lineage looks like its younger cell. Those of two branches can be told.
    pairs = truth[["node", "second_node"]]
    two_branches = (
        ~singlet & (pairs.min(axis=1) > 0) & (pairs.max(axis=1) > 2) & (truth["node"] != truth["second_node"])
    )
    assert (cells["doublet"][singlet] == "yes").mean() < 0.01
    assert (cells["doublet"][two_branches] == "yes").mean() > 0.5
    assert (pd.read_csv(tmp_path / "events.tsv", sep="\t")["support"] > 0).all()
    assert set(read_newick(tmp_path / "tree.nwk").names) == set(lineages(tmp_path / "tree.json"))


def test_aml_59_gives_the_published_tree(cli, shared, tmp_path):
    data = shared / "data/amplicon"
    cli("amplicon", data / "AML-59-001_variants.csv", data / "AML-59-001_regions.csv", "-o", tmp_path / "run")
    cli("export", tmp_path / "run", "-o", tmp_path)
    ours, theirs = tmp_path / "tree.json", data / "expected/AML-59-001_tree.json"
    assert set(lineages(ours).values()) == set(lineages(theirs).values())
    cells = pd.read_csv(tmp_path / "cellAssignments.tsv", sep="\t")
    published = pd.read_csv(data / "expected/AML-59-001_cellAssignments.tsv", sep="\t")
    assert np.mean([a == b for a, b in zip(assigned(ours, cells), assigned(theirs, published), strict=True)]) > 0.95


def test_a_seed_gives_one_result_for_any_number_of_workers():
    panel, settings = (
        read_inputs(SAMPLE / "variants.csv", SAMPLE / "regions.csv"),
        AmpliconSettings(steps=150, chains=3),
    )
    one, three = (infer_tree(panel, settings, Work(jobs)) for jobs in (1, 3))
    assert one.chains.equals(three.chains) and one.events.equals(three.events)
    assert np.array_equal(one.posterior, three.posterior)


def test_weights_come_from_a_file_or_from_named_cells(tmp_path):
    truth = pd.read_csv(SAMPLE / "truth_cells.tsv", sep="\t")
    (tmp_path / "normal.txt").write_text("\n".join(truth["cell"][truth["node"] == 0]))
    files = (SAMPLE / "variants.csv", SAMPLE / "regions.csv")
    panel = read_inputs(*files, normal_cells=tmp_path / "normal.txt")
    named = infer_tree(panel, QUICK, Work())
    share = panel.share[:, truth["node"] == 0].mean(axis=1)
    assert np.nanmax(np.abs(named.weights - share)) < 1e-12
    pd.Series(100 * share, panel.regions["name"]).to_csv(tmp_path / "weights.csv", header=False)
    from_file = infer_tree(read_inputs(*files, weights=tmp_path / "weights.csv"), QUICK, Work())
    assert np.nanmax(np.abs(from_file.weights - share)) < 1e-9
    assert (from_file.events["kind"] == "Gain").sum() == 2


def test_without_depth_a_loss_shows_as_cnloh():
    result = infer_tree(read_inputs(SAMPLE / "variants.csv"), QUICK, Work())
    assert set(result.events["kind"]) <= {"SNV", "CNLOH"}
    assert "no depth by region" in result.notes[-1]


def test_a_males_x_is_not_loh():
    panel = read_inputs(SAMPLE / "variants.csv")
    region = panel.variants["region"].iloc[-1]
    regions = panel.regions.assign(chromosome=panel.regions["chromosome"].mask(panel.regions.index == region, "chrX"))
    assert infer_sex(replace(panel, regions=regions))[0] == "female"
    ref = panel.ref.copy()
    ref[-1, panel.vaf[-1] > 0.2] = 0
    male = replace(panel, regions=regions, ref=ref)
    for sex, expected in (("auto", False), ("female", True)):
        events = infer_tree(male, replace(QUICK, sex=sex), Work()).events
        assert ((events["kind"] == "CNLOH") & (events["target"] == region)).any() == expected


def test_tables_are_joined_by_name(tmp_path):
    (tmp_path / "v.csv").write_text(VARIANTS)
    (tmp_path / "r.csv").write_text("region;c;01;other\n1_NRAS;3;1;9\n17_TP53;30;10;90\nTotal;33;11;99\n")
    panel = read_inputs(tmp_path / "v.csv", tmp_path / "r.csv")
    assert (panel.cells, panel.depth.tolist(), panel.ref.tolist()) == (("01", "c"), [[1, 3], [10, 30]], [[9, 0]])
    assert panel.variants.iloc[0].tolist() == ["TP53 fs", 1, True, 0]
    assert "b, other" in panel.notes[0]


@pytest.mark.parametrize(
    ("variants", "regions", "message"),
    [
        (VARIANTS, "17_TP53,1,2\n", "it has 2 cells and the table of variants has 3"),
        (VARIANTS, "1_NRAS,1,2,3\n", r"none of its regions \(NRAS\)"),
        (VARIANTS, "17_TP53,1,2,3\n1_NRAS,1,-2,3\n", "line 2: the depth is '-2'"),
        (VARIANTS, "17_TP53,1,2,3\n1_NRAS,1\n", "line 2: this row has 2 fields"),
        (VARIANTS.replace("4:6", "4:x"), "17_TP53,1,2,3\n", "line 2: cell b has '4:x'"),
        (VARIANTS.replace(",c\n", ",b\n"), "17_TP53,1,2,3\n", "the cell b comes twice"),
        ("17_TP53,1,2,3\n", "17_TP53,1,2,3\n", "not a table of variants"),
    ],
)
def test_bad_tables_are_explained(tmp_path, variants, regions, message):
    (tmp_path / "v.csv").write_text(variants)
    (tmp_path / "r.csv").write_text(regions)
    with pytest.raises(InputError, match=message):
        read_inputs(tmp_path / "v.csv", tmp_path / "r.csv")


def test_one_variant_in_three_cells_runs(cli, tmp_path):
    (tmp_path / "v.csv").write_text(VARIANTS)
    (tmp_path / "r.csv").write_text("17_TP53,10,10,0\n")
    assert cli("amplicon", tmp_path / "v.csv", tmp_path / "r.csv", "-o", tmp_path / "run", "--steps", 50).code == 0
    assert open_any(tmp_path / "run").result.posterior.sum() == pytest.approx(3)


def test_a_run_of_format_1_still_opens(tmp_path):
    run = open_any(Path(__file__).parents[1] / "fixtures/amplicon-run-1")
    run.export(tmp_path)
    assert run.summary.startswith("200 cells, ")
    assert len(pd.read_csv(tmp_path / "cellAssignments.tsv", sep="\t")) == 200


def test_regions_that_move_together_within_a_node_are_found_and_cast_doubt_on_an_event():
    run = open_any(Path(__file__).parents[1] / "fixtures/amplicon-run-1")
    panel, result = run.panel, run.result
    assert np.triu(region_correlations(panel, result), 1).max() < 0.4
    event = result.events.query("kind in ('Gain', 'Loss')").iloc[0]
    elsewhere = np.flatnonzero(panel.regions["chromosome"] != panel.regions["chromosome"][event["target"]])[0]
    depth = panel.depth.copy()
    depth[elsewhere] = depth[event["target"]]
    result = replace(result, events=result.events.loc[[event.name]].assign(alleles=""))
    (note,) = notes_on_correlations(replace(panel, depth=depth), result)
    assert f"{event['name']} moves with that of {panel.regions['name'][elsewhere]}" in note


def test_each_setting_of_the_noise_reaches_the_likelihood():
    panel = simulate_panel(np.random.default_rng(0), cells=50)[0]
    panel = replace(panel, variants=panel.variants.assign(indel=np.arange(6) < 2))

    def constant(**changes):
        settings = replace(QUICK, **changes)
        depth = DepthEvidence(panel, panel.share.mean(axis=1), (2,) * len(panel.regions), settings)
        return AlleleEvidence.of(panel, settings).constant + depth.constant

    names = (
        "error_rate",
        "indel_error_rate",
        *(f"{part}_concentration" for part in ("homozygous", "heterozygous", "depth")),
    )
    assert len({constant(), *(constant(**{name: 2 * getattr(QUICK, name)}) for name in names)}) == 6
