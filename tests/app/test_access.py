import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

import panel as pn
import pytest
from tornado.ioloop import IOLoop

from haplolens.core import limits
from haplolens.core.errors import InputError
from haplolens_app.page.files import UPLOAD_FOLDER, Uploads, confined, entries
from haplolens_app.shell import guard, server
from haplolens_app.shell.access import REFUSAL, admits


def request(address, host="localhost:5006", **headers):
    """A made-up request: nothing is sent anywhere."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return SimpleNamespace(remote_ip=address, host=host, headers=headers)


@pytest.mark.parametrize("address", ["127.0.0.1", "::1", "::ffff:127.0.0.1"])
@pytest.mark.parametrize("host", ["LocalHost", "localhost:9000", "127.0.0.1:5006", "[::1]:80"])
def test_this_machine_is_served(address, host):
    assert admits(request(address, host, Origin=f"http://{host}"), authenticated=False)


@pytest.mark.parametrize(
    "stranger",
    [
        request("192.0.2.7"),
        request("2001:db8::1"),
        request(""),
        None,
        request("127.0.0.1", X_Forwarded_For="192.0.2.7"),
        *(request("127.0.0.1", host) for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test", "[")),
        *(request("127.0.0.1", Origin=origin) for origin in ("http://other.test", "null")),
    ],
)
def test_others_are_served_only_after_logging_in(stranger):
    assert not admits(stranger, authenticated=False)
    assert admits(stranger, authenticated=True)


def test_a_stranger_gets_a_refusal_and_no_run(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "build_page", lambda *_: "the dashboard")
    monkeypatch.setattr(server, "compile_when_wanted", lambda: None)
    document = SimpleNamespace(session_context=SimpleNamespace(request=request("192.0.2.7")))
    monkeypatch.setattr(guard, "loop_of", lambda _: Mock(IOLoop))
    assert server.page_for(document, tmp_path, tmp_path).object == REFUSAL
    with pn.config.set(basic_auth="secret"):
        assert server.page_for(document, tmp_path, tmp_path) == "the dashboard"
        monkeypatch.setattr(guard, "loop_of", lambda _: Mock(asyncio.AbstractEventLoop))  # as under --server asgi
        assert "without --server" in server.page_for(document, tmp_path, tmp_path).object


def test_the_picker_stays_in_its_folder(tmp_path):
    root = tmp_path / "data"
    (root / "inner").mkdir(parents=True)
    (tmp_path / "secret.tsv").touch()
    (root / "own.tsv").touch()
    (root / "out").symlink_to(tmp_path)
    (root / "out.tsv").symlink_to(tmp_path / "secret.tsv")
    (root / "loop").symlink_to(root / "loop")
    assert [path.name for path in entries(root, root)] == ["inner", "own.tsv"]
    assert confined(root, "inner/../own.tsv") == root / "own.tsv"
    for name in ("..", "../secret.tsv", "inner/../../secret.tsv", "out/secret.tsv", "out.tsv", tmp_path, "a\0b"):
        with pytest.raises(InputError):
            confined(root, name)


@pytest.mark.parametrize("name", ["../../a.tsv", "/etc/a.tsv", "..\\..\\a.tsv", "..", "", ".hidden", "a\0b", "x" * 900])
def test_an_uploads_name_does_not_choose_its_place(tmp_path, name):
    uploads = Uploads(tmp_path)
    assert uploads.receive(name, 5, 0, b"ab") is None
    path = uploads.receive(name, 5, 2, b"cde")
    assert path.parent.parent == tmp_path / UPLOAD_FOLDER
    assert [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()] == [b"abcde"]


def test_an_upload_over_the_limit_is_refused_whatever_size_it_claims(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 4)
    uploads = Uploads(tmp_path)
    uploads.receive("a", 4, 0, b"abc")
    for size, offset in ((4, 3), (9, 0)):
        with pytest.raises(InputError, match="larger than an upload may be"):
            uploads.receive("a", size, offset, b"de")
    assert not [file for file in tmp_path.rglob("*") if file.is_file()]
