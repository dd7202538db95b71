"""RNA that is kept with a DNA run. Only its counts are stored, so that it follows any change of the clones."""

from dataclasses import asdict

from haplolens.cells.result import Result
from haplolens.cells.run import AddedRna, Run
from haplolens.core.counts import RnaCounts
from haplolens.core.work import Work
from haplolens.rna.analysis import analyse_rna
from haplolens.rna.model import RnaResult, RnaSettings


def keep_rna(run: Run, counts: RnaCounts, settings: RnaSettings) -> None:
    run.add_rna(AddedRna(counts, asdict(settings)))


def stored_rna(run: Run, result: Result, work: Work) -> RnaResult:
    """Against the clones of one of the run's results."""
    return analyse_rna(run.rna.counts, RnaSettings(**run.rna.settings), result, run.counts.alleles, work)
