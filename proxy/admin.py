"""The admin port: health, metrics, purges, and what the policy has learnt."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiohttp import web

from freshcdn._proxy.admin_guard import admin_guard
from freshcdn._proxy.metrics import exposition
from freshcdn._proxy.request import Refusal, origin_form
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.worker import Worker
from freshcdn._proxy.workers import Remote

_MAX_ROWS = 10_000


class _Admin:
    def __init__(self, workers: Sequence[Worker | Remote]) -> None:
        self._workers = workers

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
        if list(request.query) not in (["url"], ["prefix"]) or len(request.query) != 1:
            raise web.HTTPBadRequest(text="give exactly one of ?url= and ?prefix=, percent-encoded\n")
        ((kind, value),) = request.query.items()
        purge = Purge(_target(kind, value), by_prefix=kind == "prefix")
        first, *others = self._workers
        delivered = await first.purge(purge, announce=True)
        # Redis tells them too, but this way they have forgotten by the time we answer, Redis or not.
        await asyncio.gather(*(worker.purge(purge, announce=False) for worker in others))
        answer = {kind: purge.target.decode(), "delivered": delivered}
        return web.json_response(answer, status=200 if delivered else 202)

    async def learnt(self, request: web.Request) -> web.Response:
        limit = request.query.get("limit", "100")
        if not (limit.isascii() and limit.isdigit() and len(limit) < 9 and 1 <= int(limit) <= _MAX_ROWS):
            raise web.HTTPBadRequest(text=f"limit must be a whole number from 1 to {_MAX_ROWS}\n")
        prefix = _target("prefix", request.query.get("prefix", "/"))
        tables = await asyncio.gather(*(worker.learnt(prefix, int(limit)) for worker in self._workers))
        rows = [{**row, "worker": number} for number, table in enumerate(tables, 1) for row in table]
        return web.json_response({"urls": rows})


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
    admin = _Admin(workers)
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
