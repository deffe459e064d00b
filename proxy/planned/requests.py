"""Answers a logical edge's requests: planned objects by the plan, and all else by the ordinary rules."""

import asyncio
from collections.abc import Coroutine
from http import HTTPStatus
from time import time
from typing import Any

from freshcdn._policies import wire
from freshcdn._policies.interface.model import Link
from freshcdn._proxy.cache import Cache
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.exchange import Gateway
from freshcdn._proxy.flights import Flight
from freshcdn._proxy.lifetimes import version_of
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge, object_number, object_target
from freshcdn._proxy.reply import Reply, prepare_hit
from freshcdn._proxy.request import Request
from freshcdn._proxy.rules.fields import Fields, Pair
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.tiers import Lease
from freshcdn._proxy.upstream import Upstream, UpstreamError

_LOST = wire.LOST.lower().encode()
_WAITED = wire.WAITED.encode() + b": %r\r\n"


async def get_object(
    upstream: Upstream, edge: int, number: int, purpose: wire.Purpose, *extra: Pair
) -> Entry | None:
    """The origin's response, or None if the link lost the attempt. Only a copy has an order above 0."""
    fields = [(wire.EDGE.encode(), b"%d" % edge), (wire.PURPOSE.encode(), purpose.encode()), *extra]
    with await upstream.send(b"GET", object_target(number), fields) as answer:
        body = await answer.read_all()
    if answer.status == 503 and _LOST in answer.fields:
        return None
    version = version_of(answer.fields) if answer.status == 200 else None
    return Entry(answer.status, answer.reason, answer.fields, body, answer.received, 0, version or 0)


class _Attempt(Flight["Entry | UpstreamError | _Attempt"]):
    """One try over the link. A lost one lands with the next."""

    def __init__(self, send_at: float, lease: Lease) -> None:
        super().__init__()
        self.send_at, self.lease = send_at, lease


class PlannedRequests:
    def __init__(
        self, edge: PlannedEdge, link: Link, clock: Clock, gateway: Gateway, ordinary: Cache
    ) -> None:
        self._edge, self._link, self._clock, self._gateway, self._ordinary = (
            edge,
            link,
            clock,
            gateway,
            ordinary,
        )
        self._objects = len(edge.hold)
        self._name = gateway.settings.name.encode()
        self._attempts: dict[int, _Attempt] = {}

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        number = object_number(target, self._objects)
        if number is None:
            # A planned copy's key holds a newline, and no target does.
            return None if b"\n" in target else self._ordinary.hit(target, fields, now)
        edge, arrival = self._edge, self._clock.now()
        copy = edge.copies.held.get(number)
        if copy is None or arrival >= copy.expires or (entry := edge.entry(number, copy)) is None:
            return None
        edge.copies.held.move_to_end(number)
        if edge.learner:
            edge.learner.on_request(number, arrival)
        if now >= entry.wire_until:
            prepare_hit(entry, self._name, now)
        return entry

    def respond(self, request: Request, reply: Reply) -> Coroutine[Any, Any, None]:
        number = object_number(request.target, self._objects)
        if number is None or request.method != b"GET" or request.body:
            return self._ordinary.respond(request, reply)
        arrival = self._clock.now()
        if self._edge.learner:
            self._edge.learner.on_request(number, arrival)
        return self._respond(number, arrival, reply)

    async def _respond(self, number: int, arrival: float, reply: Reply) -> None:
        edge = self._edge
        copy = edge.copies.held.get(number)
        if copy and arrival < copy.expires:
            edge.copies.held.move_to_end(number)
            if entry := edge.entry(number, copy):
                return reply.stored(entry, time(), Outcome.HIT, b"hit")
            with self._gateway.store.lease(object_target(number)) as lease:
                entry = await self._gateway.store.load(edge.key(number), lease)
            if number not in edge.copies.held:
                self._gateway.store.memory.remove(edge.key(number))
            if entry and entry.order >= copy.version:
                return reply.stored(entry, time(), Outcome.REDIS_HIT, b"hit; detail=redis")
        note = b"fwd=stale" if copy else b"fwd=uri-miss"
        if joined := await self._join(number, arrival):
            note, outcome = note + b"; collapsed", Outcome.COLLAPSED
        else:
            outcome = Outcome.MISS
        result, sent = joined or await self._fetch(number, arrival)
        if (isinstance(result, UpstreamError) or result.status >= 500) and self._stand_in(
            number, reply, note
        ):
            return
        if isinstance(result, UpstreamError):
            return reply.explain(HTTPStatus(result.status), result.why, Outcome.ERROR, note)
        reply.stored(result, time(), outcome, note, _WAITED % (sent - arrival) if sent > arrival else b"")

    def _stand_in(self, number: int, reply: Reply, note: bytes) -> bool:
        """Serve an expired copy that the plan has left in its place."""
        edge, now = self._edge, self._clock.now()
        edge.copies.expire(now)
        copy = edge.copies.held.get(number)
        if (
            copy is None
            or (now - copy.expires) / self._clock.speed >= self._gateway.settings.stale_if_unreachable
        ):
            return False
        if entry := edge.entry(number, copy):
            reply.stored(entry, time(), Outcome.STALE, note + b"; detail=stale-if-error")
        return entry is not None

    async def _join(self, number: int, arrival: float) -> tuple[Entry | UpstreamError, float] | None:
        """The result of a running fetch and when it was sent, if this request may have it."""
        holds, floor = self._edge.hold[number], self._edge.floor[number]
        attempt = self._attempts.get(number)
        while attempt and attempt.lease.valid:
            # What may not be held may not be older than the request either.
            in_time = holds or arrival < attempt.send_at
            if not in_time and self._link.success == 1:
                break
            result = await attempt.result()
            if isinstance(result, _Attempt):
                attempt = result
            elif isinstance(result, UpstreamError) or (in_time and not 0 < result.order < floor):
                return result, attempt.send_at
            else:
                attempt = self._attempts.get(number)
        return None

    async def _fetch(self, number: int, arrival: float) -> tuple[Entry | UpstreamError, float]:
        edge, link = self._edge, self._link
        result: Entry | UpstreamError | None = None
        with self._gateway.store.lease(object_target(number)) as lease:
            attempt = self._attempts[number] = _Attempt(arrival + link.latency, lease)
            try:
                while True:
                    if self._clock.started.is_set() or attempt.send_at == arrival:
                        await self._clock.sleep_until(attempt.send_at)
                    else:  # the origin may be waiting for a first request to start its clock
                        await asyncio.sleep((attempt.send_at - arrival) / self._clock.speed)
                    result = await get_object(self._gateway.upstream, edge.index, number, wire.Purpose.FETCH)
                    if result:
                        break
                    lost, attempt = (
                        attempt,
                        _Attempt(attempt.send_at + link.retry_after + link.latency, lease),
                    )
                    self._attempts[number] = attempt
                    lost.land(attempt)
                if result.order:
                    edge.fetched(number, result, attempt.send_at, keep=lease.valid)
            except UpstreamError as error:
                result = error
            finally:
                if self._attempts.get(number) is attempt:
                    del self._attempts[number]
                attempt.land(result or UpstreamError(ConnectionError()))
        return result, attempt.send_at
