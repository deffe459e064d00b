"""How the upstream is reached: which of its addresses, and which certificates are trusted."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Iterable
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohappyeyeballs import start_connection

from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.upstream.connection import UpstreamConnection
from freshcdn.core.errors import InputError

_NEXT_ADDRESS_SECONDS = 0.25
"""How long an address may stay silent before the next is tried beside it (RFC 8305 §5)."""


class Dialler:
    def __init__(self, settings: EdgeSettings) -> None:
        url = urlsplit(settings.upstream)
        trust = _trust(settings.upstream_ca) if url.scheme == "https" or settings.upstream_ca else None
        self.tls = trust if url.scheme == "https" else None
        self._host, self._port = _place(settings.upstream)
        try:
            name = b"[%b]" % self._host.encode() if ":" in self._host else self._host.encode("idna")
        except UnicodeError:
            raise InputError(f"upstream: {self._host} is not a host name") from None
        self.authority = name if self._port == (443 if self.tls else 80) else b"%b:%d" % (name, self._port)
        self._has_name = True
        with suppress(ValueError):
            self._has_name = not ip_address(self._host)
        self._last_answered: object = None

    async def connect(self, new: Callable[[], UpstreamConnection]) -> UpstreamConnection:
        loop = asyncio.get_running_loop()
        if self._has_name:
            tcp, connection = await loop.create_connection(new, sock=await self._first_to_answer())
        else:
            tcp, connection = await loop.create_connection(new, self._host, self._port)
        if self.tls:
            try:
                secured = await loop.start_tls(tcp, connection, self.tls, server_hostname=self._host)
            except BaseException:
                tcp.abort()
                raise
            assert secured
            connection.secured(secured)
        return connection

    async def _first_to_answer(self) -> socket.socket:
        found = await asyncio.get_running_loop().getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        found = sorted(found, key=lambda each: each[4] != self._last_answered)
        connected = await start_connection(found, happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS)
        with suppress(OSError):
            self._last_answered = connected.getpeername()
        return connected


def refuse_loop(upstream: str, listeners: Iterable[socket.socket]) -> None:
    """An edge that is its own upstream would wait for its own fetch."""
    host, port = _place(upstream)
    for listener in listeners:
        if (
            listener.family != socket.AF_UNIX
            and listener.getsockname()[1] == port
            and _reaches(host, listener)
        ):
            raise InputError(
                f"the upstream {upstream} is this edge itself: give the application's address as --upstream, "
                "or move the edge with --listen and --admin"
            )


def _reaches(host: str, listener: socket.socket) -> bool:
    ours = ip_address(listener.getsockname()[0])
    with suppress(OSError, UnicodeError):  # a name that does not resolve is reported with each request
        for *_, place in socket.getaddrinfo(host, 0, listener.family, socket.SOCK_STREAM):
            theirs = ip_address(place[0])
            if theirs == ours or (theirs.is_unspecified and ours.is_loopback):
                return True
            if ours.is_unspecified:
                with suppress(OSError), socket.socket(listener.family) as probe:
                    probe.bind(place)  # only this machine's own addresses can be bound
                    return True
    return False


def _place(upstream: str) -> tuple[str, int]:
    url = urlsplit(upstream)
    return url.hostname or "", url.port or (443 if url.scheme == "https" else 80)


def _trust(authorities: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=authorities)
    except (OSError, ValueError) as error:
        raise InputError(f"upstream_ca: cannot load certificates from {authorities}: {error}") from None
    # As curl verifies. From Python 3.13 the default refuses a CA with no keyUsage, as `openssl req` makes it.
    context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
