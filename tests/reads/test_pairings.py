"""Reads, SNPs and barcodes that are each valid, and do not belong together or do not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest

from handmade_reads import count, read, write_bam, write_vcf
from haplolens import InputError
from haplolens.cells.loading import load
from haplolens.core.genome import Bins
from haplolens.core.work import Work
from haplolens.reads.checks import sequenced_bins
from haplolens.reads.zygosity import heterozygous_share, warn_of_other_person

SNPS = 20_000
POSITION = 150_000 * np.arange(SNPS)


def pooled(rng, baf, depth):
    reads = rng.poisson(depth, SNPS)
    b = rng.binomial(reads, np.clip(baf, 0.003, 0.997))
    return reads - b, b


def segments(rng, choices):
    """(SNP,) BAF in 200 segments of random length, with each SNP's phase at random."""
    baf = rng.choice(choices, 201)[np.searchsorted(np.sort(rng.integers(SNPS, size=200)), np.arange(SNPS))]
    return np.where(rng.random(SNPS) < 0.5, baf, 1 - baf)


@pytest.mark.parametrize("share", [0.45, 0.8, 1])
def test_the_share_of_heterozygous_snps_is_found_whatever_the_imbalance(share):
    rng = np.random.default_rng(0)
    baf = np.where(rng.random(SNPS) < share, segments(rng, [0.5, 0.33, 0.25]), rng.integers(2, size=SNPS))
    assert heterozygous_share(POSITION, *pooled(rng, baf, 8))[0] == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize("depth", [2, 30])
def test_a_stranger_is_noticed_in_a_tumour_with_wide_loh(depth):
    rng = np.random.default_rng(0)
    baf = np.where(rng.random(SNPS) < 0.45, segments(rng, [0, 0.33, 0.5]), rng.integers(2, size=SNPS))
    assert warn_of_other_person(np.column_stack([POSITION, *pooled(rng, baf, depth)]), "a", is_bulk=True)


@pytest.mark.parametrize("depth", [0.3, 1, 3, 30])
@pytest.mark.parametrize("choices", [[0.5], [0, 0.5], [0] * 19 + [0.5], [0], [0.05, 0.1, 0.5]])
def test_no_loh_passes_for_another_person(depth, choices):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        baf = segments(rng, choices)
        baf[rng.random(SNPS) < 0.03] = 0.5  # mismapped reads of a paralogue
        baf[rng.random(SNPS) < 0.05] = 0  # false heterozygous calls
        assert not warn_of_other_person(np.column_stack([POSITION, *pooled(rng, baf, depth)]), "a", is_bulk=True)


@pytest.mark.parametrize("homozygous", [0, 0.55])
def test_a_strangers_snps_are_noticed_in_reads_and_in_tables(tmp_path, homozygous):
    rng = np.random.default_rng(1)
    baf = np.where(rng.random(300) < homozygous, rng.integers(2, size=300), 0.5)
    rows = pd.DataFrame(
        [(300 * n + 1, f"c{cell}", int(rng.random() < baf[n])) for n in range(300) for cell in range(9)]
    )
    reads = [read(f"r{n}", at - 1, "AC"[b], CB=cell) for n, (at, cell, b) in enumerate(rows.to_numpy())]
    vcf = write_vcf(tmp_path / "a.vcf", [("chr1", 300 * n + 1, "A", "C", "GT", "0|1") for n in range(300)])
    from_reads = count(tmp_path / "run", write_bam(tmp_path / "a.bam", reads), vcf)
    snps = pd.DataFrame({"chr": "1", "pos": rows[0], "cell": rows[1], "a": 1 - rows[2], "b": rows[2]})
    snps.to_csv(tmp_path / "baf.csv", index=False)
    depth = pd.DataFrame({"chr": "1", "start": 0, "end": 100_000, "cell": rows[1].unique(), "reads": 300})
    depth.to_csv(tmp_path / "depth.csv", index=False)
    for counts in (from_reads, load([tmp_path / "depth.csv", tmp_path / "baf.csv"], Work(1)).counts):
        assert any("another person" in note for note in counts.notes) == bool(homozygous)


def test_the_dropout_of_a_few_amplified_cells_is_not_another_person():
    rng = np.random.default_rng(0)
    position, shown = POSITION[:3000].repeat(6), rng.integers(2, size=18_000)
    copies = 1 + (rng.pareto(1, 18_000) * 5).astype(int)
    assert not warn_of_other_person(np.column_stack([position, copies * shown, copies * (1 - shown)]), "a")


@pytest.mark.parametrize(("samples", "warned"), [(("left", "right"), True), (("one", "one"), False)])
def test_plates_that_share_barcodes_are_noticed_and_lanes_are_not(tmp_path, samples, warned):
    reads = [read(f"r{n}", n, CB=f"well{n % 3}", RG=f"g{n % 2}") for n in range(30)]
    bam = write_bam(tmp_path / "a.bam", reads, groups=list(zip(("g0", "g1"), samples, strict=True)))
    assert any("read groups" in note for note in count(tmp_path / "run", bam).notes) == warned


def test_a_dash_is_no_barcode(tmp_path):
    reads = [read(f"r{n}", n, CB=["x", "y", "-"][n % 3]) for n in range(30)]
    counts = count(tmp_path / "run", write_bam(tmp_path / "a.bam", reads))
    assert counts.cells == ("x", "y") and counts.tally.set_index("filter")["reads"]["no cell barcode"] == 10


def test_stray_mates_do_not_make_a_chromosome_sequenced():
    bins = Bins.tile([*map(str, range(1, 23)), "Y"], [100] * 23, 1)
    strays = np.random.default_rng(0).poisson(1, len(bins))
    for cut in (bins.on("6"), bins.on("6") & (bins.start >= 20) & (bins.start < 40)):
        kept, notes = sequenced_bins(bins, strays + 5000 * cut)
        assert (kept == (cut | bins.on_y)).all() and "stray" in notes[0]
    amplified = np.full(len(bins), 50) + 200_000 * (np.arange(len(bins)) == 7)
    assert sequenced_bins(bins, amplified)[0].all()


def test_a_scheduler_that_goes_away_gives_a_plain_error():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://", "processes": False}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:

        def tasks():
            yield 1
            cluster.close()

        with pytest.raises(InputError, match="went away"), Work.connected(scheduler=cluster.scheduler_address) as work:
            list(work.map(abs, tasks(), total=1))
