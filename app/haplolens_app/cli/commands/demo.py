from pathlib import Path

from haplolens_app.cli.commands.serve import DataFolder, NoBrowser, Port
from haplolens_app.cli.shared import working


def command(port: Port = None, no_browser: NoBrowser = False, data_folder: DataFolder = Path()) -> None:
    """Open the dashboard on a simulated tumour."""
    from haplolens.cells.simulation.demo import demo_run
    from haplolens_app.shell.server import serve

    with working() as work:
        run = demo_run(work)
    serve(run, data_folder, port, not no_browser)
