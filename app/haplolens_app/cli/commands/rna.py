"""`haplolens rna`."""

import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from haplolens.core.options import options_of
from haplolens.reads.settings import CountSettings
from haplolens.rna.model import RnaSettings
from haplolens_app.cli.shared import Jobs, Output, show_notes, with_settings, working

_COUNTING = ("min_reads", "cell_from", "vcf_sample", "min_mapping_quality", "min_base_quality")


@with_settings(
    CountSettings, "counting", "Counting reads", [o.name for o in options_of(CountSettings) if o.name not in _COUNTING]
)
@with_settings(RnaSettings)
def command(
    alleles: Annotated[
        list[Path], typer.Argument(help="SIGNALS' or Numbat's table; or SNP matrices or a BAM, with a VCF.")
    ],
    output: Output,
    settings: dict[str, Any],
    counting: dict[str, Any],
    run: Annotated[Path | None, typer.Option(help="The same tumour's DNA run, which then keeps the RNA.")] = None,
    jobs: Jobs = None,
) -> None:
    """Measure allelic imbalance in single-cell RNA, cluster the cells, and give each its DNA clone."""
    from haplolens.cells.run import Run
    from haplolens.rna.analysis import analyse_rna, write_rna
    from haplolens.rna.formats import read_rna
    from haplolens.rna.stored import keep_rna

    dna = None if run is None else Run.open(run)
    chosen = RnaSettings(**settings)
    scratch = output / ".counting"
    with working(jobs) as work:
        counts = read_rna(alleles, CountSettings(**counting), scratch, work)
        result, phased = (None, None) if dna is None else (dna.result, dna.counts.alleles)
        found = analyse_rna(counts, chosen, result, phased, work)
    write_rna(found, output)
    shutil.rmtree(scratch, ignore_errors=True)
    show_notes(found.notes)
    print(f"{len(found.cells):,} RNA cells in {found.cluster.max() + 1} clusters, over {len(found.segments)} segments.")
    if dna is not None:
        sizes = found.cell_table["clone"].value_counts()
        print("By DNA clone: " + ", ".join(f"{name} {size:,}" for name, size in sizes.items()))
        if dna.read_only:
            show_notes(["The run is read-only, so the RNA is not kept with it."])
        else:
            keep_rna(dna, counts, chosen)
            print(f"The RNA tab shows them: haplolens serve {run}")
