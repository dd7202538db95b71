"""The posterior of ploidy for calls that `joint` did not make, from the evidence that every run stores."""

from dataclasses import replace

import numpy as np

from haplolens.cells.depth.model import Depth
from haplolens.cells.depth.overview import Overview
from haplolens.cells.methods.joint.first_phase import noise_about_flat
from haplolens.cells.methods.joint.matching import match_raw, noise_about_groups
from haplolens.cells.methods.joint.ploidy_evidence import ploidy_evidence
from haplolens.cells.methods.joint.state import Sample
from haplolens.cells.methods.outcome import with_confidence
from haplolens.cells.result import REPLICATING, Calls, Evidence
from haplolens.cells.settings import Settings
from haplolens.core.work import Work


def with_posterior(
    evidence: Evidence, calls: Calls, depth: Depth, settings: Settings, work: Work, flag_s_phase: bool = False
) -> Calls:
    """Add the posterior of ploidy to some calls. No call or scale changes.

    With `flag_s_phase`, replicating cells are flagged too. That is judged from their reads, since the totals that
    another program gave them have followed the timing of replication.
    """
    if not depth.at_rest.any():
        depth = replace(depth, replicating=np.empty(0, int))
    sample = Sample(depth, None, evidence.has_alleles and bool(evidence.a.any()), settings, work)
    view = Overview.of(depth, *evidence.alleles(slice(None)))
    matches = match_raw(sample, view, noise_about_flat(sample, evidence.alleles))
    noise = noise_about_groups(sample, evidence.alleles, view, matches)
    ploidies, _ = ploidy_evidence(sample, evidence.alleles, view, noise, matches, "Weighing the ploidies")
    replicating = (ploidies.flag == REPLICATING) & flag_s_phase & depth.reads.any()
    flag = np.where(replicating, REPLICATING, calls.flag).astype(np.int8)
    calls = replace(calls, flag=flag, grid=sample.grid, curves=ploidies.posterior())
    return with_confidence(evidence, calls, np.flatnonzero(depth.called))
