from pathlib import Path
from typing import Annotated

import typer

from haplolens_app.cli.shared import Output


def command(
    profiles: Annotated[Path, typer.Argument(help="A table of sample_id, chrom, start, end, cn_a and cn_b.")],
    output: Output,
    genes: Annotated[Path | None, typer.Option(help="BED or GTF of genes, for genomes other than human.")] = None,
    sex: Annotated[str, typer.Option(help="Sex of the patient.", metavar="auto|female|male")] = "auto",
) -> None:
    """Build the most parsimonious tree of any program's profiles: tree.nwk and events.tsv."""
    from haplolens.phylogeny.given import tree_from_profiles

    tree, events, notes = tree_from_profiles(profiles, output, genes, sex)
    for note in notes:
        print(f"Note: {note}")
    doubled = events.loc[events["kind"] == "wgd", "node"]
    doubling = f"genome doubling on the branch to {', '.join(doubled)}" if len(doubled) else "no genome doubling"
    print(f"{len(tree.leaves)} profiles, {tree.length.sum():.0f} events, {doubling}. Written to {output}")
