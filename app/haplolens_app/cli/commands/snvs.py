from pathlib import Path
from typing import Annotated

import typer

from haplolens.core.errors import InputError
from haplolens_app.cli.shared import Clones, Jobs, Output, show_notes, working


def command(
    snvs: Annotated[Path, typer.Argument(help="SNVs with their cells, or reference and variant reads per cell.")],
    output: Output,
    run: Annotated[Path | None, typer.Option(help="The run whose clones and tree to test.")] = None,
    cells: Annotated[Path | None, typer.Option(help="Instead of a run: a table of cell and clone.")] = None,
    tree: Annotated[Path | None, typer.Option(help="With --cells: the clones' tree, in Newick format.")] = None,
    passing: Annotated[
        bool, typer.Option("--filter", help="With a run: use only SNVs that pass CHISEL's filters.")
    ] = False,
    permutations: Annotated[int, typer.Option(min=1, max=10**7, help="Random sets of cells per branch.")] = 100_000,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the permutations.")] = 0,
    jobs: Jobs = None,
    clones: Clones = None,
) -> None:
    """Count the SNVs that support each branch of a clone tree: branches.tsv and snvs.tsv."""
    from haplolens.cells.clones.mutations import snvs_on_result
    from haplolens.phylogeny.formats.snv_tables import read_snvs
    from haplolens.phylogeny.snvs.support import snvs_on_tree, write_snvs

    with working(jobs) as work:
        if run and not cells and not tree:
            from haplolens.cells.run import Run

            found = snvs_on_result(
                read_snvs(snvs), Run.open(run).with_clones(clones).result, permutations, seed, work, passing
            )
        elif (passing or clones) and not run:
            raise InputError(
                f"{'--filter' if passing else '--clones'} needs the calls of a run",
                remedy="Give --run, or leave it out.",
            )
        elif cells and tree and not run:
            found = snvs_on_tree(read_snvs(snvs), cells, tree, permutations, seed, work)
        else:
            raise InputError("The SNVs need one tree", remedy="Give either --run, or both --cells and --tree.")
    write_snvs(found, output)
    show_notes(found.notes)
    classes = found.snvs["class"].value_counts()
    print(f"{len(found.snvs):,} SNVs: " + ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in classes.items()))
    if "doubling" in found.snvs and found.snvs["doubling"].notna().any():
        times = found.snvs["timing"].value_counts()
        print(f"{times.get('before', 0):,} came before the doubling and {times.get('after', 0):,} after it.")
    print(f"Written to {output}")
