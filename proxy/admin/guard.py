"""Who may use an admin port: the edge's, the origin's, or a run's monitor."""

import hmac
import socket
from ipaddress import ip_address
from typing import TypeVar
from urllib.parse import quote, unquote, urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from freshcdn.core.errors import InputError

CONSOLE = "/console/"
"""The prefix of the routes that only a console's script uses."""

_READING = ("GET", "HEAD")
_Route = TypeVar("_Route")


def require_token(listener: socket.socket, token: str | None) -> None:
    """Refuse to open an admin port to other hosts with no token."""
    if listener.family != socket.AF_UNIX and not token:
        host, port = listener.getsockname()[:2]
        if not ip_address(host).is_loopback:
            raise InputError(
                f"the admin port {host}:{port} is not on loopback, so it needs a token: set FRESHCDN_TOKEN"
            )


def link(url: str, token: str | None) -> str:
    """A URL on an admin port that a browser can open.

    The token stays in the link, since a cookie would go to every port of the host: to the edge and the site.
    """
    return f"{url}?token={quote(token, safe='', errors='replace')}" if token else url


def is_token(given: str, token: str) -> bool:
    return hmac.compare_digest(given.strip().encode(errors="replace"), token.encode(errors="replace"))


def checks_own_token(handler: _Route) -> _Route:
    """Marks a handler that takes the token in a form of its own, and must itself refuse a wrong one."""
    handler.checks_own_token = True  # type: ignore[attr-defined]
    return handler


def admin_guard(token: str | None) -> Middleware:
    """With a token, everything but /healthz needs it. With none, only our own pages may change anything."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not token:
            _refuse_other_sites(request)
        elif not (
            request.path == "/healthz"
            or hasattr(request.match_info.handler, "checks_own_token")
            or _bears(request, token)
        ):
            raise web.HTTPUnauthorized(
                text="this needs the field Authorization: Bearer TOKEN, or FRESHCDN_TOKEN for freshcdn\n"
                "in a browser, open the link that freshcdn printed, which ends in ?token=TOKEN\n",
                headers={"WWW-Authenticate": "Bearer"},
            )
        return await handler(request)

    return guard


def _bears(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":  # a script can send only Latin-1, so ours percent-encodes
        return is_token(given, token) or is_token(unquote(given), token)
    return request.method in _READING and is_token(request.query.get("token", ""), token)


def _refuse_other_sites(request: web.Request) -> None:
    """Any web page can make a browser POST to loopback, but cannot hide that it did."""
    host, page = request.headers.get("Host", ""), request.headers.get("Origin")
    changes = page is not None and request.method not in _READING
    # A site can point its own name at loopback. Its page then has our origin, but not a name of ours.
    if (changes and page != f"http://{host}") or (
        (changes or request.path.startswith(CONSOLE)) and not _is_local(host)
    ):
        raise web.HTTPForbidden(text="a request from another site's page needs this port to have a token\n")


def _is_local(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or name.endswith(".localhost") or ip_address(name).is_loopback
    except ValueError:
        return False
