"""Two tiers under one plan: what an edge and its shield tell each other, beyond ordinary HTTP."""

from collections import Counter
from collections.abc import Coroutine
from math import inf
from typing import Any

from freshcdn._policies.interface.model import Link, Shield
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.path import Cache
from freshcdn._proxy.cache.reply import Reply, own_delivery
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge, number_in, object_number
from freshcdn._proxy.planned.strategy import (
    EmulatedLink,
    PlanHoldings,
    Router,
    own_fields_removed,
)
from freshcdn._proxy.profiles.reasons import Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.upstream.client import Answer
from freshcdn.core import wire

_ARRIVED, _REQUESTS, _MIN_VERSION, _FRESH = (
    name.lower().encode() for name in (wire.ARRIVED, wire.REQUESTS, wire.MIN_VERSION, wire.FRESH)
)
_MAX_REQUESTS = 1_000_000
_CONTROL = Reason(Code.BYPASS, "it is for the emulated origin's controls")


class HoldingsBehindShield(PlanHoldings):
    """The shield chooses each lifetime."""

    def __init__(
        self, context: Context, edge: PlannedEdge, link: Link, clock: Clock, shield: Shield, metered: bool
    ) -> None:
        """If `metered`, the shield's learner is told of the requests that the edge answers (as RFC 2227)."""
        super().__init__(context, edge, link, clock)
        self.learns, self._honour_age = metered, shield.honour_age
        self.unreported: Counter[int] = Counter()

    def on_request(self, key: bytes, now: float) -> None:
        self.unreported[number_in(key)] += 1

    def _receive(self, number: int, entry: Entry, fields: Fields, sent: float) -> None:
        since, until = _fresh_period(fields)
        self._edge.receive(number, entry, sent, until - (sent if self._honour_age else since), used=True)


class LinkToShield(EmulatedLink):
    """The hop from an edge to its shield, beyond which the model's link lies."""

    def __init__(
        self, context: Context, edge: PlannedEdge, link: Link, clock: Clock, unreported: Counter[int]
    ) -> None:
        super().__init__(context, edge, link, clock)
        self._unreported = unreported

    def may_wait(self, transaction: Transaction, lock: CacheLock) -> bool:
        return not self._link.ideal or super().may_wait(transaction, lock)

    async def send(
        self, transaction: Transaction, method: bytes, target: bytes, fields: list[Pair], lock: CacheLock
    ) -> Answer:
        number, arrival = number_in(transaction.key), self._arrival(transaction)
        # Only the shield knows whether it must go over the link.
        lock.due = arrival if self._link.ideal else inf
        fields = [
            *own_fields_removed(fields),
            (_ARRIVED, b"%r" % arrival),
            (_REQUESTS, b"%d" % self._unreported.pop(number, 0)),
            (_MIN_VERSION, b"%d" % self._edge.min_version[number]),
        ]
        answer = await self._upstream.send(method, target, fields)
        lock.due = max(arrival, _fresh_period(answer.fields)[0])
        return answer


class LinkFromShield(EmulatedLink):
    def waited(self, transaction: Transaction, lock: CacheLock) -> bytes:
        """An edge works that out for each of its own clients."""
        return b""


class ShieldRouter(Router):
    """Takes in what an edge's fetch reports before the cache answers it."""

    def __init__(self, shield: PlannedEdge, clock: Clock, planned: Cache, ordinary: Cache) -> None:
        super().__init__(len(shield.hold), planned, ordinary)
        self._shield, self._clock = shield, clock

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        return None

    def respond(self, request: Request, reply: Reply) -> Coroutine[Any, Any, None]:
        if request.target == wire.SHIELD.encode():
            return _confirm(reply)
        if request.target.startswith(wire.CONTROL.encode()):
            return self._ordinary.relay.forward(request, reply, _CONTROL, purging=False)
        if (number := object_number(request.target, self._objects)) is not None:
            self._hear(request, number)
        return super().respond(request, reply)

    def _hear(self, request: Request, number: int) -> None:
        shield, clock, fields = self._shield, self._clock, request.fields
        # The edge may have heard a notification that is still on its way here.
        shield.notified(number, _count(fields.get(_MIN_VERSION), 0))
        arrival = clock.at(request.arrived)
        at_edge = wire.model_time(fields.get(_ARRIVED, b""))
        if at_edge is not None and 0 <= at_edge < arrival:  # the model's hop takes no time
            request.arrived -= (arrival - at_edge) / clock.speed
            arrival = at_edge
        if shield.learner:
            for _ in range(min(_count(fields.get(_REQUESTS), 1), _MAX_REQUESTS)):
                shield.learner.on_request(number, arrival)


async def _confirm(reply: Reply) -> None:
    reply.json(b"true", own_delivery(Outcome.PASS, "this is the shield", b"detail=shield"))


def _fresh_period(fields: Fields) -> tuple[float, float]:
    since, _, until = fields.get(_FRESH, b"").partition(b" ")
    return wire.model_time(since) or 0.0, wire.model_time(until) or 0.0


def _count(text: bytes | None, otherwise: int) -> int:
    return int(text) if text and text.isdigit() and len(text) < 19 else otherwise
