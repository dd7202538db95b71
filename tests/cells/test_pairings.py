"""Tables that are each valid, and do not belong together or do not mean what they seem to."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest

from handmade_cells import BINS, genome, result_of, sequenced
from haplolens import Edit, InputError
from haplolens.cells.creation import create_run
from haplolens.cells.formats.anndata_files import write_anndata
from haplolens.cells.formats.segment_files import write_segments
from haplolens.cells.loading import Extras, Loaded, load
from haplolens.core.work import Work

TUMOUR = ("3", 1, 0), ("7", 2, 1)
READS = np.random.default_rng(0).integers(100, 999, (12, 3))
PLACES = pd.DataFrame({"chr": "chr1", "start": 1000 * np.arange(12), "end": 1000 * np.arange(1, 13)})
MATRIX = PLACES.assign(**dict(zip("xyz", READS.T, strict=True)))
LONG = MATRIX.melt(list(PLACES), var_name="cell", value_name="reads")


def counts_of(tmp_path, text, **counting):
    (path := tmp_path / "counts.txt").write_text(text if isinstance(text, str) else text.to_csv(sep="\t", index=False))
    return load([path], Work(1), counting=counting).counts


@pytest.mark.parametrize("alleles", [True, False])
@pytest.mark.parametrize("normal_is_male", [True, False])
@pytest.mark.parametrize("male", [True, False])
def test_the_cells_sex_outranks_the_matched_normals(male, normal_is_male, alleles):
    counts, truth = sequenced((genome(male=male), 8), (genome(*TUMOUR, male=male), 10), alleles=alleles)
    normal = np.random.default_rng(0).poisson(1e3 * (genome(male=normal_is_male).sum(axis=1) + 0.01))
    result = result_of(replace(counts, normal=normal.astype(float)))
    assert (result.calls.total[:, BINS.on_x] == truth.sum(axis=2)[:, BINS.on_x]).all()
    assert result.clones.normal[result.clones.of_cell[:8]].all()
    assert any("another sex" in note for note in result.notes) == (male != normal_is_male)


def test_a_tumour_that_lost_y_and_doubled_x_is_still_the_mans():
    counts, _ = sequenced((genome(male=True), 1), (genome(*TUMOUR, ("X", 2, 0), ("Y", 0, 0)), 20))
    counts = replace(counts.of_cells(np.arange(1, 21)), normal=1e5 * (genome(male=True).sum(axis=1) + 0.01))
    assert not any("another sex" in note for note in result_of(counts).notes)


def test_edits_stay_with_their_cells_when_a_run_is_written_over(tmp_path):
    def sample(seed):
        counts = sequenced((genome(*TUMOUR), 12), seed=seed)[0]
        return replace(counts, depth=counts.depth * np.random.default_rng(seed).integers(1, 9, (12, 1), np.int32))

    first, path = sample(0), tmp_path / "run"
    create_run(path, Loaded(first), {}, Work(1)).edit(Edit(kind="exclude", cells=("cell000",)))
    assert len(create_run(path, Loaded(replace(first, depth=first.depth // 2)), {}, Work(1)).edits) == 1
    other = create_run(path, Loaded(sample(1)), {}, Work(1))
    assert not other.edits and "set aside" in other.notes_on_creation[0]
    aside = load([path], Work(1), extras=Extras(edits=path / "curation-set-aside-1.json"))
    assert [edit.cells for edit in aside.edits] == [("cell000",)]


def mixed(table):
    rows = table.to_csv(sep="\t", index=False).splitlines()
    return "".join(row.replace("\t", "  ", number % 3) + "\n" for number, row in enumerate(rows))


FORMS = {
    "bins last": MATRIX[["x", "y", "z", "chr", "start", "end"]],
    "remarks last": MATRIX.assign(remark=["near a gap", *[""] * 11]),
    "remarks first": PLACES.assign(remark="fine").join(MATRIX[["x", "y", "z"]]),
    "quoted matrix": MATRIX.assign(chr="'chr1'").rename(columns="'{}'".format),
    "quoted table": LONG.assign(chr="'chr1'", cell="'" + LONG["cell"] + "'"),
    "counts": LONG.rename(columns={"chr": "seqnames", "reads": "counts"}),
    "mixed matrix": mixed(MATRIX),
    "mixed table": mixed(LONG),
    "spaces between some columns": LONG.to_csv(sep="\t", index=False).replace("\t", " ").replace(" x", "\tx"),
    "scaled strands": LONG.assign(c=LONG["reads"] * 0.4731, w=LONG["reads"] * 0.5269).drop(columns="reads"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_counts(tmp_path, form):
    counts = counts_of(tmp_path, FORMS[form])
    assert (counts.cells, counts.bins.names) == (("x", "y", "z"), ("chr1",)) and (counts.depth == READS.T).all()


def test_a_programs_other_files_are_passed_over_and_listed(tmp_path):
    varbin = PLACES[["chr", "start"]].assign(absolute=PLACES["start"])
    files = {f"{cell}.varbin.txt": varbin.assign(reads=MATRIX[cell], ratio=1.5) for cell in "xyz"}
    files["bin.boundaries.txt"] = varbin.assign(end=PLACES["end"], length=1000, mappable=900)
    files["mappable_regions.bed"] = PLACES.assign(end=PLACES["end"] - 100)
    files["bins.bed"] = PLACES.assign(number=range(12))
    for name, table in files.items():
        table.to_csv(tmp_path / name, sep="\t", index=False, header=False)
    (tmp_path / "x.varbin.stats.txt").write_text("TotalReads\tDupsRemoved\tReadsKept\n900\t100\t800\n")
    (tmp_path / "sites.vcf").write_text("##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n")
    loaded = load([tmp_path], Work(1))
    assert (loaded.counts.depth == READS.T).all() and not loaded.design.masks
    assert loaded.notes[0].startswith("5 files were not read")
    with pytest.raises(InputError, match=r"cover 91%.*--mask"):
        load([tmp_path / "x.varbin.txt", tmp_path / "mappable_regions.bed"], Work(1))
    assert load(
        [tmp_path / "x.varbin.txt"], Work(1), extras=Extras(mask=tmp_path / "mappable_regions.bed")
    ).design.masks


@pytest.mark.parametrize("place", ["start", "end"])
def test_ginkgos_fixed_bins_and_varbins_gc(tmp_path, place):
    MATRIX[["x", "y", "z"]].to_csv(tmp_path / "data", sep="\t", index=False)
    PLACES[["chr", place]].set_axis(["CHR", "START"], axis=1).to_csv(tmp_path / "fixed", sep="\t", index=False)
    gc = PLACES.set_axis(["bin.chrom", "bin.start.chrompos", "bin.end.chrompos"], axis=1)
    gc.assign(**{"gene.count": 3, "cgi.count": 1, "gc.content": 0.4}).to_csv(tmp_path / "gc", sep="\t", index=False)
    counts = load([tmp_path], Work(1)).counts
    assert counts.bins.end.tolist() == PLACES["end"].tolist() and (counts.gc == 0.4).all()


def test_copy_numbers_in_the_place_of_reads_are_not_depth(tmp_path):
    copies = np.array([[2] * 12, [2] * 6 + [3] * 6, [1] * 4 + [2] * 8], np.int32)
    cells = pd.DataFrame(index=pd.Index(list("xyz"), dtype=object))
    bins = PLACES.astype({"chr": "category"}).set_axis(pd.Index(list("abcdefghijkl"), dtype=object))
    write_anndata(anndata.AnnData(copies, cells, bins), tmp_path / "a.h5ad")
    table = LONG.assign(reads=copies.ravel())
    for counts in (load([tmp_path / "a.h5ad"], Work(1)).counts, counts_of(tmp_path, table)):
        assert (counts.given.total == copies).all() and not counts.reads.any()
    assert (counts_of(tmp_path, table, matrix_holds="reads").depth == copies).all()


def test_a_matrix_of_too_many_cells_is_refused_from_its_header(tmp_path):
    header = "chr\tstart\tend\t" + "\t".join(f"c{n}" for n in range(250_000))
    with pytest.raises(InputError, match="more cells than the limit of 200,000"):
        counts_of(tmp_path, header + "\n" + "".join(f"1\t{n}0\t{n}9" + "\t5" * 250_000 + "\n" for n in range(1, 4)))


def test_a_seg_of_gains_alone_has_the_negative_value_by_which_igv_knows_logarithms(tmp_path):
    write_segments(result_of(sequenced((genome(("7", 2, 1)), 10))[0]), tmp_path)
    values = pd.read_csv(tmp_path / "clones.seg", sep="\t")["seg.mean"]
    assert values.min() < 0 and set(values.round(3)) == {0, 0.585}


def test_a_run_first_says_what_each_file_was_taken_for(cli, tmp_path):
    done = cli("run", *(f"sample_data/cells/{name}" for name in ("rdr.tsv.gz", "gc.tsv")), "-o", tmp_path / "run")
    said = [line for line in done.err.splitlines() if line.startswith(("Input", "Note"))]
    assert said[:2] == ["Input: rdr.tsv.gz: counts per bin and cell", "Input: gc.tsv: GC or mappability track"]
