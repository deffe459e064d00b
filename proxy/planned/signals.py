"""Hears the origin's pushes, notifications and broadcasts, and notices when any may have been missed."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic

from redis.asyncio import Redis
from redis.asyncio.client import PubSub

from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.counters import Counters, Repair
from freshcdn._proxy.planned.edge import PlannedEdge
from freshcdn._proxy.store.server import REDIS_FAILURES, RETRY_SECONDS
from freshcdn.core import wire
from freshcdn.core.wire import Kind, Signal

_SLOWEST_BYTES_PER_SECOND = 8 * 2**20


class Signals:
    def __init__(
        self,
        client: Redis,
        channel: str,
        deployment: Deployment,
        edges: Mapping[int, PlannedEdge],
        counters: Counters,
    ) -> None:
        self.subscribed = asyncio.Event()
        self._client, self._channel = client, channel
        self._plan, self._edges, self._counters = deployment.plan, edges, counters
        # Heartbeats queue behind a large push. Silence is counted in waits that came back empty, so a
        # stall of our own loop counts only once.
        patience = 1 + int(deployment.sizes.max()) / _SLOWEST_BYTES_PER_SECOND
        self._silent_waits = round(patience / wire.HEARTBEAT_SECONDS)
        self._origin: int | None = None
        self._sequence = 0
        self._trusted = True

    def join_late(self) -> None:
        """After a restart, what was sent before is no gap: no copy that depends on it is held."""
        self._trusted = False
        for edge in self._edges.values():
            edge.distrust()

    async def keep_listening(self) -> None:
        while True:
            subscription = self._client.pubsub()
            try:
                await subscription.subscribe(self._channel)
                await self._listen(subscription)
                # The connection may be dead without our knowing, so it is replaced too.
                self._distrust(Repair.SILENCE)
            except REDIS_FAILURES:
                self._distrust(Repair.SUBSCRIPTION_LOST)
                await asyncio.sleep(RETRY_SECONDS)
            finally:
                with suppress(*REDIS_FAILURES):
                    await subscription.aclose()

    async def _listen(self, subscription: PubSub) -> None:
        """Returns after too long a silence."""
        silent, turn_began = 0, monotonic()
        while silent < self._silent_waits:
            message = await subscription.get_message(timeout=wire.HEARTBEAT_SECONDS)
            if message is None:
                silent += 1
            elif message["type"] == "subscribe":
                self.subscribed.set()
            elif message["type"] == "message":
                try:
                    signal = Signal.decode(message["data"])
                except ValueError:
                    continue
                silent = 0
                self._hear(signal)
            # Buffered messages arrive without yielding, and clients must not wait for a whole burst.
            if monotonic() - turn_began > 0.002:
                await asyncio.sleep(0)
                turn_began = monotonic()

    def _hear(self, signal: Signal) -> None:
        if self._origin not in (None, signal.origin):
            self._distrust(Repair.NEW_ORIGIN)
        elif signal.sequence != self._sequence + (signal.kind is not Kind.HEARTBEAT):
            self._distrust(Repair.SIGNAL_GAP)
        self._origin, self._sequence = signal.origin, signal.sequence
        if not self._trusted:
            self._trusted = True
            for edge in self._edges.values():
                edge.trust()
        if signal.kind is not Kind.HEARTBEAT:
            self._counters.signals += 1
            self._apply(signal)

    def _apply(self, signal: Signal) -> None:
        number = signal.number
        if signal.kind is Kind.BROADCAST:
            edges = [edge for index, edge in self._edges.items() if index != signal.edge]
        elif self._plan.model.shield:
            edges = [edge for edge in self._edges.values() if self._plan.notify_shield or not edge.is_shield]
        else:
            edges = [self._edges[signal.edge]] if signal.edge in self._edges else []
        for edge in edges:
            if not 0 <= number < len(edge.hold):
                return
            if signal.kind is Kind.NOTIFY:
                edge.notified(number, signal.version)
            elif edge.hold[number]:
                edge.refreshed(number, edge.make_entry(number, signal.version, signal.content), signal.time)

    def _distrust(self, why: Repair) -> None:
        if self._trusted:
            self._counters.repairs[why] += 1
            self.join_late()
