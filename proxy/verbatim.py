"""Two things that a proxy needs and aiohttp's client lacks: field bytes sent as they are, and resets seen."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any, cast

from aiohttp import ClientOSError, ClientRequest, ClientResponse
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection


class WatchedResponse(ClientResponse):
    handler: ResponseHandler | None = None

    @property
    def was_reset(self) -> bool:
        """aiohttp takes any end of the connection for the end of a body that has no stated length."""
        return self.handler is not None and isinstance(self.handler.exception(), ClientOSError)


class VerbatimRequest(ClientRequest):
    """aiohttp leaves out bytes that are not UTF-8, such as those of a Latin-1 cookie."""

    async def send(self, conn: Connection) -> ClientResponse:
        handler = conn.protocol
        if handler is not None and handler.transport and not all(map(str.isascii, self.headers.values())):
            handler.transport = cast(asyncio.Transport, _HeadSwap(handler, handler.transport, self._head))
        response = await super().send(conn)
        cast(WatchedResponse, response).handler = handler
        return response

    def _head(self) -> bytes:
        lines = [f"{self.method} {self.url.raw_path_qs} HTTP/1.1", *map(": ".join, self.headers.items())]
        return "\r\n".join(lines).encode(errors="surrogateescape")


class _HeadSwap:
    """Stands in for a transport until the first write, whose head it replaces."""

    def __init__(
        self, handler: ResponseHandler, transport: asyncio.Transport, head: Callable[[], bytes]
    ) -> None:
        self._handler, self._transport, self._head = handler, transport, head

    def write(self, data: bytes) -> None:
        self._handler.transport = self._transport
        self._transport.write(self._head() + data[data.index(b"\r\n\r\n") :])

    def writelines(self, pieces: Iterable[bytes]) -> None:
        self.write(b"".join(pieces))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
