"""Who may see the dashboard, and which files it may touch. It shows patients' genomes."""

import ipaddress
from urllib.parse import urlsplit

from tornado.httputil import HTTPServerRequest

REFUSAL = (
    "haplolens serves only the machine that it runs on, under the name localhost or 127.0.0.1. "
    "From elsewhere, use an SSH tunnel, or start `panel serve` with --basic-auth or --oauth-provider."
)
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip")  # how their names begin


def admits(request: HTTPServerRequest | None, authenticated: bool) -> bool:
    """Whether to serve a request: it is from this machine and for it, or Panel makes its sender log in.

    A proxy on this machine speaks for someone else, so a forwarded request is not local. Nor is one that calls the
    server by another name: any web page can have its own name resolve to 127.0.0.1. Ports are free, for SSH tunnels.
    """
    if authenticated:
        return True
    if request is None or not _is_loopback(request.remote_ip or ""):
        return False
    headers = {name.lower(): value for name, value in request.headers.items()}
    addresses = [f"//{request.host}", *([headers["origin"]] if "origin" in headers else [])]
    return all(map(_names_this_machine, addresses)) and not any(name.startswith(_PROXY_HEADERS) for name in headers)


def _is_loopback(text: str) -> bool:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _names_this_machine(address: str) -> bool:
    try:
        name = urlsplit(address).hostname or ""
    except ValueError:
        return False
    return name.removesuffix(".") == "localhost" or _is_loopback(name)
