"""The origin's HTTP face: objects, the clock, and publishing by hand."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Callable

from aiohttp import web

from freshcdn._origin.clock import ModelClock
from freshcdn._origin.disruptions import Disruptions
from freshcdn._origin.noise import attempt_is_lost
from freshcdn._origin.signals import Signals
from freshcdn._origin.slow_link import SlowLink
from freshcdn._origin.transfer import Transfer, TransferObserver
from freshcdn._origin.updates import UpdateLog
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._policies.runtime.streams import Stream, derived_seed
from freshcdn.core import wire

_OBJECT = wire.OBJECTS + "{number:[0-9]{1,12}}"
_LONG_POLL_SECONDS = 5
NO_STORE = {"Cache-Control": "no-store"}


class Origin:
    def __init__(
        self,
        deployment: Deployment,
        log: UpdateLog,
        clock: ModelClock,
        signals: Signals | None,
        disruptions: Disruptions,
        observe: TransferObserver,
        *,
        start_on_request: bool,
        link: SlowLink | None = None,
        cache_control: str | None = None,
    ) -> None:
        self._model, self._sizes = deployment.plan.model, deployment.sizes
        self._log, self._clock, self._signals = log, clock, signals
        self._disruptions, self._observe = disruptions, observe
        self._start_on_request = start_on_request
        self._link, self._cache_control = link, cache_control
        self._link_key = derived_seed(deployment.seed, Stream.LINK)
        self.on_publish: list[Callable[[int], None]] = []
        self._attempts: Counter[int] = Counter()

    def public_routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._index),
            web.get(_OBJECT, self._serve),
            # Each run through another cache has its own URLs, so that earlier runs' entries are never hit.
            web.get("/runs/{run}" + _OBJECT, self._serve),
            web.get(wire.CLOCK, self._tell_time),
        ]

    def admin_routes(self) -> list[web.RouteDef]:
        return [
            web.post(_OBJECT + "/publish", self._publish),
            web.get(_OBJECT + "/publish", self._explain_publishing),
            web.get(wire.CLOCK, self._tell_time),
        ]

    def _number(self, request: web.Request) -> int:
        number = int(request.match_info["number"])
        if number >= self._model.objects:
            raise web.HTTPNotFound(text=f"objects are numbered from 0 to {self._model.objects - 1}\n")
        return number

    def _edge(self, request: web.Request) -> int | None:
        name = request.headers.get(wire.EDGE)
        if name is None:
            return None
        if not (name.isascii() and name.isdigit() and len(name) < 6 and int(name) < self._model.caches):
            raise web.HTTPBadRequest(text=f"{wire.EDGE} must be from 0 to {self._model.caches - 1}\n")
        return int(name)

    def _lost(self, edge: int | None, number: int) -> bool:
        if edge is None or self._model.link.success == 1:
            return False
        copy = edge * self._model.objects + number
        self._attempts[copy] += 1
        return attempt_is_lost(self._link_key, copy, self._attempts[copy], self._model.link.success)

    async def _serve(self, request: web.Request) -> web.Response:
        number, edge = self._number(request), self._edge(request)
        if self._start_on_request:
            self._clock.start()
        now = self._clock.now()
        if self._disruptions.down(now):
            if request.transport:
                request.transport.abort()
            return web.Response(status=503)
        if self._lost(edge, number):
            self._observe(Transfer.LOST, number, now)
            return web.Response(status=503, headers={wire.LOST: "1", "Cache-Control": "no-store"})
        version = self._log.version(number, now)
        headers = wire.object_headers(number, version)
        if (modified := self._log.last_modified(number, version)) is not None:
            headers[wire.MODIFIED] = repr(modified)
        unchanged = any(tag.value in ("*", headers["ETag"].strip('"')) for tag in request.if_none_match or ())
        purpose = request.headers.get(wire.PURPOSE)
        kind = _COUNTED_AS.get(purpose, Transfer.FETCH)
        self._observe(kind, number, now, request.headers.get(wire.SLOT))
        if kind is Transfer.CHECK and not unchanged:
            self._observe(Transfer.REFRESH, number, now)
        if self._signals and edge is not None:
            self._signals.fetched(edge, number, version, now, overheard=kind is Transfer.FETCH)
        if self._cache_control:
            headers["Cache-Control"] = self._cache_control
        if self._link:
            await self._link.carry(number, version, now)
        if unchanged:
            return web.Response(status=304, headers=headers)
        return web.Response(body=wire.body(number, version, int(self._sizes[number])), headers=headers)

    async def _tell_time(self, request: web.Request) -> web.Response:
        clock = self._clock
        if request.query.get("wait"):
            known = clock.timebase and request.query.get("epoch") == repr(clock.timebase.zero)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LONG_POLL_SECONDS):
                    await (clock.changed if known else clock.started).wait()
        epoch = clock.timebase.zero if clock.timebase else None
        reading = {"now": clock.wall(), "epoch": epoch, "speed": clock.speed, "paced": clock.paced}
        return web.json_response(reading, headers=NO_STORE)

    async def _index(self, request: web.Request) -> web.Response:
        text = f"freshcdn serves {wire.OBJECTS}0 to {wire.OBJECTS}{self._model.objects - 1} here.\n"
        return web.Response(text=text, headers=NO_STORE)

    async def _explain_publishing(self, request: web.Request) -> web.Response:
        return web.Response(text=f"POST here to publish a new version of object {self._number(request)}.\n")

    async def _publish(self, request: web.Request) -> web.Response:
        number = self._number(request)
        version = self._log.publish(number, self._clock.now())
        if self._signals:
            self._signals.published(number)
        for listener in self.on_publish:
            listener(number)
        return web.json_response({"object": number, "version": version})


_COUNTED_AS: dict[str | None, Transfer] = {
    wire.Purpose.CHECK: Transfer.CHECK,
    wire.Purpose.DOWNLOAD: Transfer.DOWNLOAD,
}
