"""The strategy for the emulated origin's objects: a plan gives lifetimes, admission and the link."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from freshcdn._policies.interface.model import Link
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.lifetimes import version_of
from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.path import Cache
from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.cache.strategy import Holdings, Uplink
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.dates import LONGEST
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.freshness import initial_age
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge, number_in, object_number
from freshcdn._proxy.profiles.decisions import Bypass, Decline, Fetched, Keep, Lookup, Windows
from freshcdn._proxy.profiles.reasons import Code, Reason
from freshcdn._proxy.profiles.standard import Standard
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry, Planned
from freshcdn._proxy.store.watch import PurgeWatch
from freshcdn._proxy.upstream.client import Answer
from freshcdn.core import wire

_LOST = wire.LOST.lower().encode()
_WAITED = wire.WAITED.encode() + b": %r\r\n"


_PLANNED = Reason(Code.OVERRIDDEN_LIFETIME, "the plan sets its lifetime")
_NO_OBJECT = Decline(Reason(Code.STATUS, "the response is no version of the object"))


class PlanProfile(Standard):
    """Every version of an object may be held, for everyone. The plan decides whether it is."""

    def __init__(self, settings: EdgeSettings, edge: PlannedEdge) -> None:
        super().__init__(settings)
        self._edge = edge

    def screen(self, request: Request) -> Lookup | Bypass:
        decision = super().screen(request)
        return decision._replace(credential="", whole=True) if isinstance(decision, Lookup) else decision

    def key(self, target: bytes, fields: Fields) -> bytes:
        return self._edge.key(number_in(target))

    def judge(self, lookup: Lookup, fetched: Fetched) -> Keep | Decline:
        if fetched.status != 200 or not version_of(fetched.fields):
            return _NO_OBJECT
        age = initial_age(fetched.update or fetched.fields, fetched.requested, fetched.received)
        return Keep(_PLANNED, 0, age, fetched.fields)


class PlanHoldings(Holdings):
    def __init__(self, context: Context, edge: PlannedEdge, link: Link, clock: Clock) -> None:
        self._store, self._locks = context.store, context.locks
        self._edge, self._link, self._clock = edge, link, clock
        self._grace = context.settings.stale_if_unreachable
        self.learns, self.touch = edge.learner is not None, self._touch

    def on_request(self, key: bytes, now: float) -> None:
        if self._edge.learner:
            self._edge.learner.on_request(number_in(key), self._clock.at(now))

    def find(self, base: bytes, fields: Fields, now: float) -> tuple[bytes, Entry | None]:
        edge, number = self._edge, number_in(base)
        edge.copies.expire(self._clock.now())
        copy = edge.copies.held.get(number)
        return base, edge.entry(number, copy) if copy else None

    async def load(self, transaction: Transaction, watch: PurgeWatch) -> tuple[bytes, Entry | None]:
        """Redis is asked only for the body of a held copy, which the memory bound has pushed out."""
        held, number = self._edge.copies.held, number_in(transaction.key)
        if transaction.stored or number not in held:
            return transaction.key, transaction.stored

        def is_held(entry: Entry) -> bool:
            return number in held and entry.as_planned().version >= held[number].version

        return transaction.key, await self._store.load(transaction.key, watch, is_held)

    def _touch(self, key: bytes, now: float) -> None:
        self._edge.copies.touch(number_in(key), self._clock.at(now))

    def lifetime(self, entry: Entry, now: float) -> float:
        left = (entry.as_planned().expires - self._clock.at(now)) / self._clock.speed
        return max(0.0, now - entry.born) + min(left, LONGEST)

    def windows(self, request: Request, key: bytes, entry: Entry) -> Windows:
        window = self._edge.stale_while_revalidate / self._clock.speed
        lock = self._locks.get(key) if window else None
        # Once a refresh is due, the model has the new copy at the edge. Only the sockets' own delay is left.
        due = lock and self._link.success == 1 and lock.due <= self._clock.now()
        return Windows(0 if due else window, 0, self._grace)

    def hold(
        self, transaction: Transaction, key: bytes, entry: Entry, fetched: Fetched, lock: CacheLock
    ) -> None:
        entry.planned = Planned(lock.due, version_of(fetched.fields) or 0)
        self._receive(number_in(key), entry, fetched.fields, lock.due)

    def _receive(self, number: int, entry: Entry, fields: Fields, sent: float) -> None:
        self._edge.fetched(number, entry, sent)

    def may_share(self, transaction: Transaction, key: bytes, entry: Entry, received: float) -> bool:
        expires, version = entry.as_planned()
        current = version >= self._edge.min_version[number_in(key)]
        return bool(current) and self._clock.at(transaction.request.arrived) < expires


class EmulatedLink(Uplink):
    """The link to the origin, with the model's latency and losses."""

    buffers = True
    refresh_detail = wire.REFRESHING.encode()

    def __init__(self, context: Context, edge: PlannedEdge, link: Link, clock: Clock) -> None:
        self._upstream, self._edge, self._link, self._clock = context.upstream, edge, link, clock

    def may_wait(self, transaction: Transaction, lock: CacheLock) -> bool:
        # What may not be held may not be older than the request either, but a lost attempt is made again.
        in_time = self._edge.hold[number_in(transaction.key)] or self._arrival(transaction) < lock.due
        return bool(in_time) or self._link.success < 1

    async def send(
        self, transaction: Transaction, method: bytes, target: bytes, fields: list[Pair], lock: CacheLock
    ) -> Answer:
        """Each attempt reaches the origin at the model time at which it would end."""
        link, clock, arrival = self._link, self._clock, self._arrival(transaction)
        fields = own_fields_removed(fields) + self._edge.identity(wire.Purpose.FETCH)
        lock.due = arrival + link.latency
        while True:
            if clock.started.is_set() or lock.due == arrival:
                await clock.sleep_until(lock.due)
            else:  # the origin may be waiting for a first request to start its clock
                await asyncio.sleep((lock.due - arrival) / clock.speed)
            answer = await self._upstream.send(method, target, fields)
            if not (answer.status == 503 and _LOST in answer.fields):
                return answer
            with answer:
                await answer.read_all()
            lock.due += link.retry_after + link.latency

    def waited(self, transaction: Transaction, lock: CacheLock) -> bytes:
        waited = lock.due - self._arrival(transaction)
        return _WAITED % waited if waited > 0 else b""

    def _arrival(self, transaction: Transaction) -> float:
        return self._clock.at(transaction.request.arrived)


def own_fields_removed(fields: list[Pair]) -> list[Pair]:
    """A client does not get to speak for an edge."""
    return [pair for pair in fields if not pair[0].lower().startswith(b"freshcdn-")]


class Router:
    """Sends each request for one of the plan's objects to its cache, and all others to the ordinary one."""

    def __init__(self, objects: int, planned: Cache, ordinary: Cache) -> None:
        self._objects, self._planned, self._ordinary = objects, planned, ordinary

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        if object_number(target, self._objects) is not None:
            return self._planned.hit(target, fields, now)
        # A planned copy's key holds a newline, and no target does.
        return None if target.count(b"\n") else self._ordinary.hit(target, fields, now)

    def respond(self, request: Request, reply: Reply) -> Coroutine[Any, Any, None]:
        reads = request.method in (b"GET", b"HEAD")
        planned = reads and object_number(request.target, self._objects) is not None
        return (self._planned if planned else self._ordinary).respond(request, reply)
