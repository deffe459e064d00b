"""The console at the admin port's /, and the recent requests of all workers."""

import asyncio
from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, Any

from aiohttp import web

from freshcdn._proxy.admin.guard import CONSOLE
from freshcdn._proxy.admin.parameters import number, whole_number
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.like import caveat
from freshcdn._proxy.server.recent import KEPT
from freshcdn._proxy.server.worker import Worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.listing import merged
from freshcdn.console.page import asset, console_page

if TYPE_CHECKING:
    from freshcdn._proxy.profiles.engine.vendor import VendorProfile

_ROWS = 50


class Console:
    def __init__(
        self,
        settings: EdgeSettings,
        profile: "VendorProfile | None",
        workers: Sequence[Worker],
        planned: bool,
    ) -> None:
        self._workers = workers
        self._about = {
            "upstream": settings.upstream,
            "planned": planned,
            "has_redis": settings.redis is not None,
            "like": profile and profile.name,
            "caveat": profile and caveat(profile),
            "unsafe": [each.says for each in profile.unsafe] if profile else [],
        }

    def add_to(self, app: web.Application) -> None:
        body, script = (asset(name, __package__) for name in ("console.html", "console.js"))
        app.router.add_get("/", console_page("freshcdn edge", body, script))
        app.router.add_get(CONSOLE + "state", self._state)
        app.router.add_get("/requests", self._requests)

    async def _recent(self, limit: int, since: float = -inf, containing: bytes = b"") -> list[dict[str, Any]]:
        tables = await asyncio.gather(*(worker.recent(limit, since, containing) for worker in self._workers))
        rows = [(row["time"], place, row) for place, table in enumerate(tables, 1) for row in table]
        rows.sort(key=lambda each: each[:2])
        return [{**row, "worker": place} for _, place, row in rows[-limit:]]

    async def _requests(self, request: web.Request) -> web.Response:
        limit, since = whole_number(request, "limit", 100, KEPT), number(request, "since", 2**40, default=0)
        return web.json_response({"requests": await self._recent(limit, since)})

    async def _state(self, request: web.Request) -> web.Response:
        workers, containing = self._workers, request.query.get("filter", "").encode(errors="replace")
        counters = await asyncio.gather(*(worker.counters() for worker in workers))
        stored = await asyncio.gather(*(worker.stored(_ROWS, containing) for worker in workers))
        hints = await asyncio.gather(*(worker.hint() for worker in workers))
        counts = {kind.name.lower(): sum(each.requests[kind] for each in counters) for kind in Outcome}
        state = {
            "outcomes": counts,
            "fetches": sum(sum(each.upstream) for each in counters),
            "copies": sum(each.occupancy for each in counters),
            "bytes": sum(each.memory_bytes for each in counters),
            "redis_up": all(each.redis_up for each in counters),
            "hint": next(filter(None, hints), None),
            "requests": (await self._recent(_ROWS, containing=containing))[::-1],
            "stored": merged(stored, _ROWS),
        }
        return web.json_response(self._about | state)
