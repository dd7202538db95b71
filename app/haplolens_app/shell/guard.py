"""Puts `access.admits` before every route of the server: pages, sockets and files."""

from functools import cache
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.server.tornado import BokehTornado
from panel import auth
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import RequestHandler

from haplolens_app.page.thread import loop_of
from haplolens_app.shell.access import REFUSAL, admits


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(REFUSAL)


def requires_login() -> bool:
    config = pn.config
    guests = config.oauth_optional or config.oauth_guest_endpoints
    return bool(config.basic_auth or config.oauth_provider) and not guests


@cache
def guard_server() -> None:
    """`panel serve` builds its own server and has no hook before a socket opens, so its class is changed.

    Judging pages alone would not do: a socket may join a session that another request began.
    """
    route = BokehTornado.find_handler

    def find_handler(self: BokehTornado, request: HTTPServerRequest, **options: Any) -> Any:
        if admits(request, requires_login()):
            return route(self, request, **options)
        return self.get_handler_delegate(request, _Refusal)

    BokehTornado.find_handler = find_handler
    _keep_login_pages_local()


def _keep_login_pages_local() -> None:
    auth.CDN_DIST = "static/extensions/panel/"  # their images, which Panel ships too
    if hasattr(pn.config, "page_config"):  # Panel 1.11 fetches a font from Google, unless it is given one
        theme = {"typography": {"fontFamily": "Roboto, Helvetica, Arial, sans-serif"}}
        pn.config.page_config = {"title": "haplolens", "theme_config": theme} | pn.config.page_config


def is_guarded(document: Document) -> bool:
    """Whether a page's server is Tornado. The guard does not reach those of `panel serve --server asgi`."""
    return isinstance(loop_of(document), IOLoop)
