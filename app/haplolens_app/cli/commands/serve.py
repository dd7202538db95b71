from pathlib import Path
from typing import Annotated

import typer

Port = Annotated[int | None, typer.Option(min=0, max=65535, help="By default 5006, or a free one.", show_default=False)]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the address.")]
DataFolder = Annotated[Path, typer.Option(help="The only folder that the page may pick files from and write to.")]


def command(
    run: Annotated[Path | None, typer.Argument(help="A run to open.", show_default=False)] = None,
    port: Port = None,
    no_browser: NoBrowser = False,
    data_folder: DataFolder = Path(),
) -> None:
    """Open the dashboard, on 127.0.0.1."""
    from haplolens.kinds import open_any

    if run is not None:
        open_any(run)  # a wrong path is refused here, and not in the browser
    from haplolens_app.shell.server import serve

    serve(run, data_folder, port, not no_browser)
