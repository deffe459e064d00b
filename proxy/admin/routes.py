"""The admin port: health, metrics, purges, and what the policy has learnt."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from aiohttp import web

from freshcdn._proxy.admin.guard import admin_guard
from freshcdn._proxy.admin.metrics import exposition
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.forwarding import Peer
from freshcdn._proxy.http.request import Refusal, origin_form
from freshcdn._proxy.server.worker import Worker
from freshcdn._proxy.server.workers import Remote
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.keys import EVERYTHING, Purge, tags_in

_MAX_ROWS = 10_000
_MAX_TAGS = 256
_SWITCHES = {"1": True, "true": True, "0": False, "false": False}


class _Admin:
    def __init__(self, workers: Sequence[Worker | Remote], keep_host: bool) -> None:
        self._workers, self._keep_host = workers, keep_host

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
        soft, refetch = _switch(request, "soft"), _switch(request, "refetch")
        named: str | list[str]
        if kind == "tag":
            tags = _tags(query.getall("tag"))
            purges = [EVERYTHING._replace(tag=tag, soft=soft, refetch=refetch) for tag in tags]
            named = [tag.decode() for tag in tags]
        else:
            purges = [Purge(_target(kind, query[kind]), kind == "prefix", soft=soft, refetch=refetch)]
            named = purges[0].target.decode()
        asked = self._fields_for(query["url"]) if kind == "url" and refetch else None
        delivered = await self._spread(purges, asked)
        return web.json_response({kind: named, "delivered": delivered}, status=200 if delivered else 202)

    async def _spread(self, purges: list[Purge], asked: Fields | None) -> bool:
        first, *others = self._workers
        delivered = True
        for purge in purges:
            delivered = await first.purge(purge, asked)
            # Redis tells them too, but this way they have forgotten by the time we answer, Redis or not.
            await asyncio.gather(*(worker.hear(purge, delivered) for worker in others))
        return delivered

    def _fields_for(self, url: str) -> Fields | None:
        """Of a visitor who asks for a URL. None if the key has a host, and the URL has none."""
        scheme, host = ("", "") if url.startswith("/") else urlsplit(url)[:2]
        if self._keep_host and not host:
            return None
        pairs = [(b"Host", host.encode())] * bool(host) + [(b"X-Forwarded-Proto", b"https")] * (
            scheme == "https"
        )
        return Peer("127.0.0.1", (), self._keep_host).vetted(Fields(pairs))

    async def learnt(self, request: web.Request) -> web.Response:
        limit = request.query.get("limit", "100")
        if not (limit.isascii() and limit.isdigit() and len(limit) < 9 and 1 <= int(limit) <= _MAX_ROWS):
            raise web.HTTPBadRequest(text=f"limit must be a whole number from 1 to {_MAX_ROWS}\n")
        prefix = _target("prefix", request.query.get("prefix", "/"))
        tables = await asyncio.gather(*(worker.learnt(prefix, int(limit)) for worker in self._workers))
        rows = [{**row, "worker": number} for number, table in enumerate(tables, 1) for row in table]
        return web.json_response({"urls": rows})


def _kind_of_purge(request: web.Request) -> str:
    kinds = [name for name, _ in request.query.items() if name not in ("soft", "refetch")]
    if kinds not in (["url"], ["prefix"]) and set(kinds) != {"tag"}:
        raise web.HTTPBadRequest(
            text="give exactly one of ?url=, ?prefix= and ?tag=, percent-encoded"
            ", and perhaps soft=1 or refetch=1\n"
        )
    return kinds[0]


def _switch(request: web.Request, name: str) -> bool:
    value, *more = request.query.getall(name, ["0"])
    if more or value.lower() not in _SWITCHES:
        raise web.HTTPBadRequest(text=f"give {name} once, as {name}=1 or {name}=0\n")
    return _SWITCHES[value.lower()]


def _tags(values: list[str]) -> list[bytes]:
    text = " ".join(values)
    tags = list(dict.fromkeys(tags_in(text.encode()))) if text.isprintable() else []
    if not 1 <= len(tags) <= _MAX_TAGS:
        raise web.HTTPBadRequest(text=f"give from 1 to {_MAX_TAGS} tags, with no control characters\n")
    return tags


def _target(name: str, value: str) -> bytes:
    try:
        if value.isprintable() and " " not in value:
            return origin_form(b"GET", value.encode())
    except Refusal:
        pass
    raise web.HTTPBadRequest(
        text=f"{name} must be a path or an http(s) URL, percent-encoded as a parameter\n"
    )


@asynccontextmanager
async def run_admin(
    settings: EdgeSettings, listener: socket.socket, workers: Sequence[Worker | Remote]
) -> AsyncIterator[None]:
    admin = _Admin(workers, settings.keep_host)
    app = web.Application(middlewares=[admin_guard(settings.token)])
    app.router.add_get("/healthz", admin.health)
    app.router.add_get("/metrics", admin.metrics)
    app.router.add_get("/learnt", admin.learnt)
    app.router.add_post("/purge", admin.purge)
    # A target can triple in length when it is percent-encoded.
    longest = 3 * settings.max_header_bytes + 100
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, max_line_size=longest)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
