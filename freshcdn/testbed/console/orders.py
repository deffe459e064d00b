"""The buttons that need a process started or stopped. The origin holds an order for its parent to fetch."""

import asyncio
import math
from typing import Any

from aiohttp import web

from freshcdn._proxy.admin.guard import CONSOLE

ANSWER = CONSOLE + "answer"
"""The parent POSTs JSON {error} here, once it has carried out the order or is about to replace the origin."""
MOST_RATE = 20_000


class Orders:
    def __init__(self, policies: tuple[str, ...]) -> None:
        self.waiting: dict[str, Any] | None = None
        self._policies = policies
        self._answer: asyncio.Future[str | None] | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(CONSOLE + "start", self._start),
            web.post(CONSOLE + "stop", self._stop),
            web.post(CONSOLE + "policy", self._switch),
            web.post(ANSWER, self._answered),
        ]

    async def _start(self, request: web.Request) -> web.Response:
        try:
            rate = float(request.query.get("rate", ""))
        except ValueError:
            rate = math.nan
        if not 0.01 <= rate <= MOST_RATE:
            raise web.HTTPBadRequest(text=f"give a rate from 0.01 to {MOST_RATE:,} requests a second\n")
        return await self._give({"rate": rate})

    async def _stop(self, request: web.Request) -> web.Response:
        return await self._give({"rate": 0})

    async def _switch(self, request: web.Request) -> web.Response:
        # Not any name: that of a plug-in's file would let a request run code.
        if (policy := request.query.get("name")) not in self._policies:
            raise web.HTTPBadRequest(text=f"give the name of one of {', '.join(self._policies)}\n")
        return await self._give({"policy": policy})

    async def _give(self, order: dict[str, Any]) -> web.Response:
        if self.waiting:
            raise web.HTTPConflict(text="the last order is still being carried out\n")
        self.waiting, self._answer = order, asyncio.get_running_loop().create_future()
        if error := await asyncio.shield(self._answer):
            raise web.HTTPConflict(text=error)
        return web.json_response(order)

    async def _answered(self, request: web.Request) -> web.Response:
        error = (await request.json())["error"]
        if self.waiting and self._answer:
            self.waiting = None
            self._answer.set_result(error)
        return web.json_response({})
