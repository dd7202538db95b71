"""Serving the dashboard, for `haplolens serve` and for `panel serve app`."""

import argparse
import gc
import logging
import socket
import threading
import warnings
import webbrowser
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.settings import settings
from tornado.websocket import WebSocketClosedError

from haplolens.core.errors import InputError
from haplolens_app.charts.shading import compile_when_wanted
from haplolens_app.shell.access import REFUSAL, admits
from haplolens_app.shell.frame import build_page
from haplolens_app.shell.guard import guard_server, is_guarded, requires_login

ADDRESS = "127.0.0.1"
PORT = 5006


@cache
def _quieten() -> None:
    """Keep two harmless things out of the terminal: style sheets that Material sends back, and tabs being closed."""
    warnings.filterwarnings("ignore", "reference already known")
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
    )


@cache
def _spare_each_page() -> None:
    """Bokeh would check every document for a developer's slips, and the collector walk all the libraries' objects."""
    settings.perform_document_validation = False
    gc.freeze()


def page_for(document: Document, run: Path | None, data_folder: Path) -> Any:
    """What the visitor behind a Bokeh document may see."""
    guard_server()  # `panel serve app/main.py` reads no hooks, so there this is the first request to be judged
    if not admits(getattr(document.session_context, "request", None), requires_login()):
        return pn.pane.Str(REFUSAL)
    if not is_guarded(document):
        return pn.pane.Str("haplolens checks who may see it only on Panel's default server. Start it without --server.")
    pn.extension("tabulator")
    _quieten()
    _spare_each_page()
    compile_when_wanted()
    return build_page(run, data_folder, document)


def page_from_arguments(arguments: Sequence[str]) -> Any:
    """For `panel serve app --args [RUN] [--data-folder FOLDER]`."""
    parser = argparse.ArgumentParser(prog="panel serve app --args")
    parser.add_argument("run", nargs="?", type=Path)
    parser.add_argument("--data-folder", type=Path, default=Path())
    given = parser.parse_args(arguments)
    return page_for(pn.state.curdoc, given.run, given.data_folder)


def _free_port(asked: int | None) -> int:
    try:
        with socket.create_server((ADDRESS, PORT if asked is None else asked)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        if asked is None:
            return _free_port(0)
        raise InputError(f"Port {asked} cannot be used ({error.strerror})", remedy="Give another --port.") from None


def serve(run: Path | None, data_folder: Path, port: int | None, browser: bool) -> None:
    """Serve until interrupted. Without a `port`, any free one is taken if the usual one is busy."""
    from panel.io.server import get_server

    if not data_folder.is_dir():
        raise InputError("this is not a folder", file=data_folder, remedy="Give --data-folder a folder.")
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    guard_server()
    pages = {"/": lambda: page_for(pn.state.curdoc, run, data_folder)}
    port = _free_port(port)
    origins = [f"{host}:{port}" for host in (ADDRESS, "localhost")]
    server = get_server(pages, port=port, address=ADDRESS, websocket_origin=origins, title="haplolens")
    url = f"http://{ADDRESS}:{server.port}/"
    print(f"haplolens is at {url} (Ctrl+C stops it)", flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    server.run_until_shutdown()
