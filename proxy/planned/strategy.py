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
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.dates import LONGEST
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge, number_in, object_number
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.lease import Lease
from freshcdn._proxy.upstream.client import Answer
from freshcdn.core import wire

_LOST = wire.LOST.lower().encode()
_WAITED = wire.WAITED.encode() + b": %r\r\n"


class PlanStrategy(Strategy):
    buffers = True
    refresh_note = b"; " + wire.REFRESHING.encode()

    def __init__(self, context: Context, edge: PlannedEdge, link: Link, clock: Clock) -> None:
        self._store, self._upstream, self._locks = context.store, context.upstream, context.locks
        self._edge, self._link, self._clock = edge, link, clock
        self.learns = edge.learner is not None

    def key(self, target: bytes, fields: Fields, vary: tuple[bytes, ...] = ()) -> bytes:
        return self._edge.key(number_in(target))

    def lookup(self, target: bytes, fields: Fields) -> tuple[bytes, Entry | None]:
        edge, number = self._edge, number_in(target)
        edge.copies.expire(self._clock.now())
        copy = edge.copies.held.get(number)
        return edge.key(number), edge.entry(number, copy) if copy else None

    async def load(self, transaction: Transaction, lease: Lease) -> tuple[bytes, Entry | None]:
        """Redis is asked only for the body of a held copy, which the memory bound has pushed out."""
        held, number = self._edge.copies.held, number_in(transaction.key)
        if transaction.stored or number not in held:
            return transaction.key, transaction.stored
        return transaction.key, await self._store.load(
            transaction.key, lease, lambda entry: number in held and entry.order >= held[number].version
        )

    def on_request(self, key: bytes, now: float) -> None:
        if self._edge.learner:
            self._edge.learner.on_request(number_in(key), self._clock.at(now))

    def touch(self, key: bytes) -> None:
        if (number := number_in(key)) in self._edge.copies.held:
            self._edge.copies.held.move_to_end(number)

    def lifetime(self, entry: Entry, now: float) -> float:
        left = (entry.lifetime - self._clock.at(now)) / self._clock.speed
        return max(0.0, now - entry.born) + min(left, LONGEST)

    def stale_while_revalidate(self, key: bytes, entry: Entry) -> float:
        window = self._edge.stale_while_revalidate / self._clock.speed
        lock = self._locks.get(key) if window else None
        # Once a refresh is due, the model has the new copy at the edge. Only the sockets' own delay is left.
        return 0 if lock and self._link.success == 1 and lock.due <= self._clock.now() else window

    def storable(self, transaction: Transaction, status: int, fields: Fields) -> bool:
        return status == 200 and bool(version_of(fields))

    def admit(
        self, transaction: Transaction, key: bytes, entry: Entry, fields: Fields, lock: CacheLock
    ) -> bool:
        entry.order = version_of(fields) or 0
        self._edge.fetched(number_in(key), entry, lock.due)
        return True

    def may_wait(self, transaction: Transaction, lock: CacheLock) -> bool:
        # What may not be held may not be older than the request either, but a lost attempt is made again.
        in_time = self._edge.hold[number_in(transaction.key)] or self._arrival(transaction) < lock.due
        return bool(in_time) or self._link.success < 1

    def may_share(self, transaction: Transaction, entry: Entry, now: float) -> bool:
        current = entry.order >= self._edge.min_version[number_in(transaction.key)]
        return bool(current) and self._arrival(transaction) < entry.lifetime

    async def send(self, transaction: Transaction, fields: list[Pair], lock: CacheLock) -> Answer:
        """Each attempt reaches the origin at the model time at which it would end."""
        link, clock, arrival = self._link, self._clock, self._arrival(transaction)
        fields = own_fields_removed(fields) + self._edge.identity(wire.Purpose.FETCH)
        lock.due = arrival + link.latency
        while True:
            if clock.started.is_set() or lock.due == arrival:
                await clock.sleep_until(lock.due)
            else:  # the origin may be waiting for a first request to start its clock
                await asyncio.sleep((lock.due - arrival) / clock.speed)
            answer = await self._upstream.send(b"GET", transaction.request.target, fields)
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
        return None if b"\n" in target else self._ordinary.hit(target, fields, now)

    def respond(self, request: Request, reply: Reply) -> Coroutine[Any, Any, None]:
        planned = request.method == b"GET" and object_number(request.target, self._objects) is not None
        return (self._planned if planned else self._ordinary).respond(request, reply)
