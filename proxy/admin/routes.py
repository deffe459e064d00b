"""The admin port: health, metrics, purges, and what the policy has learnt."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from math import isfinite, nan
from time import time

from aiohttp import web
from aiohttp.typedefs import Handler

from freshcdn._proxy.admin.guard import admin_guard
from freshcdn._proxy.admin.metrics import exposition
from freshcdn._proxy.admin.purging import Purger, by_prefix, by_tag, by_url, spelt
from freshcdn._proxy.server.worker import Worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.advances import Advance
from freshcdn._proxy.store.keys import tags_in
from freshcdn.core.errors import InputError

_MAX_SECONDS = 2**31
_MAX_ROWS = 10_000
_MAX_TAGS = 256
_SWITCHES = {"1": True, "true": True, "0": False, "false": False}


class _Admin:
    def __init__(self, workers: Sequence[Worker], purger: Purger, planned: bool) -> None:
        self._workers, self._purger, self._planned = workers, purger, planned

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
        answer: dict[str, object]
        if kind == "tag":
            tags = _tags(query.getall("tag"))
            purges, answer = [by_tag(tag) for tag in tags], {kind: tags}
        else:
            purges = [by_url(query[kind]) if kind == "url" else by_prefix(query[kind])]
            answer = {kind: purges[0].target.decode()}
        asked = self._purger.fields_for(query["url"]) if kind == "url" and refetch else None
        receipt = await self._purger.purge(purges, soft=soft, refetch=refetch, asked=asked)
        answer["delivered"] = receipt.delivered
        answer |= {"copies": receipt.copies} if receipt.done else {"delay": self._purger.delay}
        if "*" in query.get(kind, "") and kind != "tag" and not receipt.copies:
            start = spelt(query[kind]).decode().partition("*")[0]
            answer["hint"] = f"* is no wildcard here: for every URL that starts so, give prefix={start}"
        return web.json_response(answer, status=200 if receipt.delivered else 202)

    async def advance(self, request: web.Request) -> web.Response:
        if self._planned:
            raise web.HTTPConflict(text="an edge that follows a scenario keeps the scenario's time\n")
        seconds = nan
        with suppress(ValueError):
            (seconds,) = map(float, request.query.getall("seconds", ()))
        if not (isfinite(seconds) and 0 <= seconds <= _MAX_SECONDS):
            raise InputError(f"give ?seconds= once, as a number from 0 to {_MAX_SECONDS}")
        advance = Advance(time(), seconds)
        delivered = all(await asyncio.gather(*(worker.advance(advance) for worker in self._workers)))
        return web.json_response(
            {"seconds": seconds, "delivered": delivered}, status=200 if delivered else 202
        )

    async def learnt(self, request: web.Request) -> web.Response:
        limit = request.query.get("limit", "100")
        if not (limit.isascii() and limit.isdigit() and len(limit) < 9 and 1 <= int(limit) <= _MAX_ROWS):
            raise web.HTTPBadRequest(text=f"limit must be a whole number from 1 to {_MAX_ROWS}\n")
        prefix = spelt(request.query.get("prefix", "/"), "prefix")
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


def _tags(values: list[str]) -> list[str]:
    text = " ".join(values)
    tags = [tag.decode() for tag in dict.fromkeys(tags_in(text.encode()))] if text.isprintable() else []
    if not 1 <= len(tags) <= _MAX_TAGS:
        raise web.HTTPBadRequest(text=f"give from 1 to {_MAX_TAGS} tags, with no control characters\n")
    return tags


@web.middleware
async def _explain_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None


@asynccontextmanager
async def run_admin(
    settings: EdgeSettings, listener: socket.socket, workers: Sequence[Worker], planned: bool
) -> AsyncIterator[None]:
    purger = Purger(settings, workers)
    admin = _Admin(workers, purger, planned)
    app = web.Application(middlewares=[admin_guard(settings.token), _explain_bad_input])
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
        await purger.close()
