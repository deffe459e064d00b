"""The admin port: health, metrics, purges, time travel, and what the policy has learnt."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from time import time
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from aiohttp import web

from freshcdn._proxy.admin.console import Console
from freshcdn._proxy.admin.guard import admin_guard
from freshcdn._proxy.admin.metrics import exposition
from freshcdn._proxy.admin.parameters import explain_bad_input, number, switch, whole_number
from freshcdn._proxy.admin.purging import Purger, by_prefix, by_url, spelt
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.forwarding import Peer
from freshcdn._proxy.server.worker import Worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.advances import Advance
from freshcdn._proxy.store.keys import EVERYTHING
from freshcdn.core.errors import InputError

if TYPE_CHECKING:
    from freshcdn._proxy.profiles.engine.vendor import VendorProfile

_MAX_SECONDS = 2**31
_MAX_ROWS = 10_000
_MAX_TAGS = 256


class _Admin:
    def __init__(
        self,
        settings: EdgeSettings,
        profile: "VendorProfile | None",
        workers: Sequence[Worker],
        planned: bool,
    ) -> None:
        self._settings, self._profile, self._workers, self._planned = settings, profile, workers, planned
        self.purger = Purger(settings, workers)

    async def health(self, request: web.Request) -> web.Response:
        """An edge without Redis still answers, so it is still healthy."""
        counters = await asyncio.gather(*(worker.counters() for worker in self._workers))
        redis = all(worker.redis_up for worker in counters)
        return web.json_response({"status": "ok", "redis": redis, "workers": len(counters)})

    async def metrics(self, request: web.Request) -> web.Response:
        counters = await asyncio.gather(*(worker.counters() for worker in self._workers))
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=exposition(counters), headers={"Content-Type": content_type})

    async def purge(self, request: web.Request) -> web.Response:
        query = request.query
        kind = _kind_of_purge(request)
        soft, refetch = switch(request, "soft"), switch(request, "refetch")
        answer: dict[str, object]
        if kind == "tag":
            tags = _tags(query.getall("tag"), not self._profile or self._profile.document.tags.any_case)
            purges, answer = [EVERYTHING._replace(tag=tag.encode()) for tag in tags], {kind: tags}
        else:
            given = query[kind]
            purges = [by_url(given, profile=self._profile) if kind == "url" else by_prefix(given)]
            answer = {kind: purges[0].target.decode()}
        asked = self._fields_for(query["url"]) if kind == "url" and refetch else None
        receipt = await self.purger.purge(purges, soft=soft, refetch=refetch, asked=asked)
        answer["delivered"] = receipt.delivered
        answer |= {"copies": receipt.copies} if receipt.done else {"delay": self.purger.delay}
        if "*" in query.get(kind, "") and kind != "tag" and not receipt.copies:
            start = spelt(query[kind]).decode().partition("*")[0]
            answer["hint"] = f"* is no wildcard here: for every URL that starts so, give prefix={start}"
        return web.json_response(answer, status=200 if receipt.delivered else 202)

    def _fields_for(self, url: str) -> Fields | None:
        """Of a visitor who asks for a URL. None if the key has a host, and the URL has none."""
        settings = self._settings
        scheme, host = ("", "") if url.startswith("/") else urlsplit(url)[:2]
        if settings.keep_host and not host:
            return None
        secure = settings.tls_cert is not None
        pairs = [(b"Host", host.encode())] * bool(host)
        pairs += [(b"X-Forwarded-Proto", b"https")] * (scheme == "https" and not secure)
        return Peer("127.0.0.1", (), settings.keep_host, not self._profile, secure).vetted(Fields(pairs))

    async def advance(self, request: web.Request) -> web.Response:
        if self._planned:
            raise web.HTTPConflict(text="an edge that follows a scenario keeps the scenario's time\n")
        seconds = number(request, "seconds", _MAX_SECONDS)
        self.purger.advanced += seconds
        advance = Advance(time(), seconds)
        delivered = all(await asyncio.gather(*(worker.advance(advance) for worker in self._workers)))
        return web.json_response(
            {"seconds": seconds, "delivered": delivered}, status=200 if delivered else 202
        )

    async def learnt(self, request: web.Request) -> web.Response:
        limit = whole_number(request, "limit", 100, _MAX_ROWS)
        prefix = spelt(request.query.get("prefix", "/"), "prefix")
        tables = await asyncio.gather(*(worker.learnt(prefix, limit) for worker in self._workers))
        rows = [{**row, "worker": place} for place, table in enumerate(tables, 1) for row in table]
        return web.json_response({"urls": rows})


def _kind_of_purge(request: web.Request) -> str:
    kinds = [name for name, _ in request.query.items() if name not in ("soft", "refetch")]
    if kinds not in (["url"], ["prefix"]) and set(kinds) != {"tag"}:
        raise InputError(
            "give exactly one of ?url=, ?prefix= and ?tag=, percent-encoded, and perhaps soft=1 or refetch=1"
        )
    return kinds[0]


def _tags(values: list[str], any_case: bool) -> list[str]:
    text = " ".join(values).replace(",", " ")
    words = (text.encode().lower().decode() if any_case else text).split() if text.isprintable() else []
    if not 1 <= len(tags := list(dict.fromkeys(words))) <= _MAX_TAGS:
        raise InputError(f"give from 1 to {_MAX_TAGS} tags, with no control characters")
    return tags


@asynccontextmanager
async def run_admin(
    settings: EdgeSettings,
    profile: "VendorProfile | None",
    listener: socket.socket,
    workers: Sequence[Worker],
    planned: bool,
) -> AsyncIterator[None]:
    admin = _Admin(settings, profile, workers, planned)
    app = web.Application(middlewares=[admin_guard(settings.token), explain_bad_input])
    Console(settings, profile, workers, planned).add_to(app)
    if profile:
        from freshcdn._proxy.admin.purge_apis import add_routes

        add_routes(app, profile, settings.token, admin.purger)
    app.router.add_get("/healthz", admin.health)
    app.router.add_get("/metrics", admin.metrics)
    app.router.add_get("/learnt", admin.learnt)
    app.router.add_post("/purge", admin.purge)
    app.router.add_post("/advance", admin.advance)
    # A target can triple in length when it is percent-encoded.
    longest = 3 * settings.max_header_bytes + 100
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, max_line_size=longest)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
        await admin.purger.close()
