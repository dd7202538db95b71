"""Real servers, started here on 127.0.0.1, and asked under their own name and under another."""

import re
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

APP = Path(__file__).parents[2] / "app"
SOCKET = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "a" * 24}


@contextmanager
def panel_serve(*arguments):
    """Yields the port."""
    command = [sys.executable, "-m", "panel", "serve", "--address", "127.0.0.1", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.STDOUT, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield int(next(found[1] for line in process.stdout if (found := re.search(r"http://\S+:(\d+)", line))))
        finally:
            process.kill()


def ask(port, path, host, **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path, headers={"Host": host, **headers})
        response = connection.getresponse()
        return response.status, "" if response.status == 101 else response.read().decode(errors="replace")


def assert_guarded(port, page):
    own, other = f"127.0.0.1:{port}", f"other.test:{port}"
    status, html = ask(port, page or "/", own)
    assert status == 200
    joining = SOCKET | {"Sec-WebSocket-Protocol": "bokeh, " + re.search(r'"token":"([^"]+)"', html)[1]}
    for path in (page or "/", f"{page}/autoload.js?bokeh-autoload-element=1", "/static/js/bokeh.min.js"):
        assert ask(port, path, other)[0] == 403
    assert ask(port, page or "/", own, **{"X-Forwarded-Host": "other.test"})[0] == 403
    assert ask(port, f"{page}/ws", other, Origin=f"http://{other}", **joining)[0] == 403
    assert ask(port, f"{page}/ws", own, Origin=f"http://{other}", **joining)[0] == 403
    assert ask(port, f"{page}/ws", own, Origin=f"http://{own}", **joining)[0] == 101


def test_haplolens_serve_answers_only_to_its_own_names(server):
    assert_guarded(urlsplit(server).port, "")


@pytest.mark.parametrize(("target", "page"), [(APP, "/app"), (APP / "main.py", "/main")])
def test_panel_serve_answers_only_to_its_own_names(target, page):
    with panel_serve(target) as port:
        assert_guarded(port, page)


def test_with_a_login_any_name_will_do_and_its_pages_name_no_other_host(monkeypatch):
    monkeypatch.setenv("PANEL_BASIC_AUTH", "secret")
    monkeypatch.setenv("PANEL_COOKIE_SECRET", "for this test")
    with panel_serve(APP) as port:
        assert ask(port, "/app", "other.test")[0] == 302
        for page in ("/login", "/logout"):
            status, html = ask(port, page, "other.test")
            images = re.findall(r'(?:src|href)="([^"]+)"', html)
            assert status == 200 and images
            assert [ask(port, f"/{image}", "other.test")[0] for image in images] == [200] * len(images)
