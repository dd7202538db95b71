"""A table's own columns, from a run's SNVs to its export, its tree and its report."""

import pandas as pd

from haplolens.core.work import Work
from haplolens.phylogeny.formats.snv_tables import read_snvs
from haplolens_app.cells.figures.scene import DrawnResult
from haplolens_app.cells.figures.tree import TreePicture
from haplolens_app.report import report


def test_a_named_snv_labels_its_branch_and_keeps_its_columns(own_run, tmp_path):
    cells = own_run.cells.query("clone != 'None'")
    tumour = (cells["clone"] != "Normal").astype(int)
    table = cells[["cell"]].assign(chr="17", pos=7675088, ref_counts=1 - tumour, alt_counts=tumour)
    table.assign(gene="TP53", node="007", plate=range(len(table))).to_csv(tmp_path / "snvs.csv", index=False)
    own_run.add_snvs(read_snvs(tmp_path / "snvs.csv"))

    own_run.export(tmp_path / "out")
    (snv,) = pd.read_csv(tmp_path / "out/snvs.tsv", sep="\t", dtype=str).to_dict("records")
    assert (snv["gene"], snv["node_annotation"], snv["class"], snv["origin"]) == ("TP53", "007", "clonal", "trunk")
    assert "plate" not in snv and (tmp_path / "out/branches.tsv").exists()

    drawn = DrawnResult(own_run.result)
    drawn.name_branches(own_run.snvs)
    assert any("TP53 SNV" in getattr(mark, "text", ()) for mark in TreePicture(drawn, (1100, 500)).chart.marks)
    assert "Joining SNVs" in report(own_run, "html", Work()).decode()
