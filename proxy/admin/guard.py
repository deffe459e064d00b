"""Who may use an admin port: the edge's, the origin's, or a run's monitor."""

import hmac
import socket
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from freshcdn.core.errors import InputError


def require_token(listener: socket.socket, token: str | None) -> None:
    """Refuse to open an admin port to other hosts with no token."""
    if listener.family != socket.AF_UNIX and not token:
        host, port = listener.getsockname()[:2]
        if not ip_address(host).is_loopback:
            raise InputError(
                f"the admin port {host}:{port} is not on loopback, so it needs a token: set FRESHCDN_TOKEN"
            )


def admin_guard(token: str | None) -> Middleware:
    """With a token, everything but /healthz needs it. With none, a web page may not POST."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if token and request.path != "/healthz":
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
            if scheme.lower() != "bearer" or not matches:
                text = "this needs the field Authorization: Bearer TOKEN, or FRESHCDN_TOKEN for freshcdn\n"
                raise web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})
        # Any web page can make a browser POST to loopback, but cannot hide that it did.
        elif request.method == "POST" and "Origin" in request.headers:
            raise web.HTTPForbidden(text="a request from a web page needs this port to have a token\n")
        return await handler(request)

    return guard
