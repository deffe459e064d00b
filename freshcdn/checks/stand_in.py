"""An edge on a thread of a test's own process, which needs no Redis."""

import asyncio
import json
import socket
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlencode

import uvloop

from freshcdn._proxy.like import with_profile
from freshcdn._proxy.serve import running_edge
from freshcdn._proxy.server.recent import KEPT
from freshcdn._proxy.settings import EdgeSettings
from freshcdn.core.errors import InputError
from freshcdn.core.validation import validated


@dataclass(frozen=True)
class Served:
    """How the edge answered one request."""

    method: str
    url: str
    status: int
    outcome: str
    """Such as `hit`, `miss`, `pass`, `stale` or `revalidated`."""
    reason: str
    """A code such as `fresh`, `private` or `not-eligible`."""
    why: str
    """The same in words."""
    stored: bool
    ttl: float | None


class StandIn:
    def __init__(self, settings: EdgeSettings, port: int, admin_port: int) -> None:
        self._token, self._admin_port = settings.token, admin_port
        self.url = f"http://127.0.0.1:{port}"
        self.admin_url = f"http://127.0.0.1:{admin_port}"
        _, profile = with_profile(settings)
        versioned = profile is not None and profile.document.purge.api == "cloudflare"
        self.purge_url = self.admin_url + "/client/v4" * versioned
        """The base URL to give the vendor's SDK."""

    def advance(self, seconds: float) -> None:
        """Make everything that is stored so much older."""
        self._ask("POST", "/advance", seconds=seconds)

    @property
    def requests(self) -> list[Served]:
        """The latest thousand, oldest first."""
        rows = self._ask("GET", "/requests", limit=KEPT)["requests"]
        return [Served(*(row[field.name] for field in fields(Served))) for row in rows]

    @property
    def last(self) -> Served:
        if not (requests := self.requests):
            raise LookupError(f"no request has come to {self.url}")
        return requests[-1]

    def _ask(self, method: str, path: str, **parameters: object) -> Any:
        credentials = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        with closing(HTTPConnection("127.0.0.1", self._admin_port, timeout=30)) as connection:
            connection.request(method, f"{path}?{urlencode(parameters)}", headers=credentials)
            answer = connection.getresponse()
            if answer.status >= 300:
                raise InputError(answer.read().decode(errors="replace").strip())
            return json.load(answer)


@contextmanager
def standing_in(given: dict[str, Any]) -> Iterator[StandIn]:
    settings = validated(EdgeSettings, {"redis": None, "shutdown_grace": 0, **given}, "freshcdn_edge")
    ready: Future[None] = Future()
    over: Future[None] = Future()

    async def serve() -> None:
        async with running_edge(settings, [public], admin):
            ready.set_result(None)
            await asyncio.wrap_future(over)

    with (
        socket.create_server(("127.0.0.1", 0)) as public,
        socket.create_server(("127.0.0.1", 0)) as admin,
        ThreadPoolExecutor(1, "freshcdn-edge") as thread,
    ):
        stand_in = StandIn(settings, public.getsockname()[1], admin.getsockname()[1])
        serving = thread.submit(uvloop.run, serve())
        try:
            wait([ready, serving], return_when="FIRST_COMPLETED")
            if not ready.done():
                serving.result()
            yield stand_in
        finally:
            over.set_result(None)
        serving.result()
