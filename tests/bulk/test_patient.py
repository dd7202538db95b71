"""Several samples of one patient, and a sample without normal cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from haplolens.bulk.breakpoints import no_breakpoints
from haplolens.bulk.fitting.search import fit_sample
from haplolens.bulk.inputs import read_inputs
from haplolens.bulk.model import BulkSettings
from haplolens.bulk.run import BulkRun
from haplolens.bulk.segments import prepare
from haplolens.bulk.simulate import simulate_mixture
from haplolens.core.work import Work
from haplolens.reads.formats.simulated import write_bam, write_vcf
from haplolens.reads.simulate import simulate_reads, simulate_tumour

QUICK = BulkSettings(max_copies=5, max_ploidy=2.6, divergence_penalty=1e-6)


def test_two_samples_that_lost_opposite_haplotypes_are_shown_as_such(tmp_path):
    """The simulated clones share all their losses but that of the second half of chr4."""
    rng, paths = np.random.default_rng(0), [tmp_path / name for name in ("left.bam", "right.bam", "phased.vcf.gz")]
    tumour = simulate_tumour(rng, 4, 4, 400_000, 200, 0)
    contigs = dict.fromkeys(tumour.segments.names, 400_000)
    write_vcf(paths[2], contigs, tumour.reference, tumour.snp_positions, tumour.snp_on_a)
    for clone in (1, 2):
        reads = simulate_reads(rng, replace(tumour, clone=np.array([0, *[clone] * 3])), 200_000, 100)
        write_bam(paths[clone - 1], contigs, reads, Work())
    settings = replace(QUICK, segment_size="25kb")
    runs = BulkRun.create_each(tmp_path / "p", read_inputs(paths, settings, Work(), tmp_path / "p"), settings, Work())
    assert sorted(path.name for path in (tmp_path / "p").iterdir()) == ["left", "right"]
    assert {own.divergence_penalty for own in runs[0].result.solutions} == {1e-6}
    runs[1].export(tmp_path / "out")
    mirrored, copies = (pd.read_csv(tmp_path / f"out/{name}.tsv", sep="\t") for name in ("mirrored", "samples"))
    assert mirrored.iloc[:, :3].to_numpy().tolist() == [["chr4", 200_000, 400_000]]
    assert {*mirrored["more_a"], *mirrored["more_b"]} == {"left", "right"}
    shared = copies.query("chromosome == 'chr2'").groupby("sample")[["a", "b"]].median().round()
    assert shared.to_numpy().tolist() == [[1, 0], [1, 0]]


def test_a_cell_line_is_fitted_without_normal_cells():
    truth = simulate_mixture(np.random.default_rng(1), (0.0, 0.7, 0.3), chromosomes=8)
    result = fit_sample(
        prepare("line", truth.segments, no_breakpoints(), QUICK, []),
        replace(QUICK, pure=True, divergence_penalty=None),
        Work(),
    )
    assert {own.purity for own in result.solutions} == {1}
    assert result.solutions[0].ploidy == pytest.approx((truth.copies.sum(axis=2) @ [0.7, 0.3]).mean(), abs=0.03)
