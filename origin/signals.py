"""The origin's side of a plan: threshold pushes, notifications and broadcasts."""

import asyncio
import contextlib
import heapq
import math

import numpy as np

from freshcdn._origin.channel import Channel
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.disruptions import Disruptions
from freshcdn._origin.transfer import Transfer, TransferObserver
from freshcdn._origin.updates import UpdateLog
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn.core import wire
from freshcdn.core.wire import Kind

_BURST = 200
"""The most signals sent before requests get a turn."""


class Signals:
    """One heap holds the time at which each watched copy reaches its threshold age."""

    def __init__(
        self,
        deployment: Deployment,
        log: UpdateLog,
        clock: ModelClock,
        channel: Channel,
        disruptions: Disruptions,
        observe: TransferObserver,
    ) -> None:
        self._plan, self._sizes = deployment.plan, deployment.sizes
        self._log, self._clock, self._channel = log, clock, channel
        self._disruptions, self._observe = disruptions, observe
        self._holders = deployment.plan.hold.sum(axis=0)
        self._watched: dict[tuple[int, int], tuple[float, int]] = {}
        self._heap: list[tuple[float, int, int]] = []
        self._sooner = asyncio.Event()
        self._sent = deployment.start.version.copy()
        """The version that each cache was last sent."""
        owed = deployment.start.signals_owed(deployment.plan)
        for edge, number in np.argwhere(owed.version).tolist():
            self._await_version(edge, number, int(owed.version[edge, number]), float(owed.due[edge, number]))

    def fetched(self, edge: int, number: int, version: int, now: float, *, overheard: bool) -> None:
        """Note that an edge was sent a version, which the others may overhear."""
        self._watch(edge, number, version)
        if overheard and self._plan.broadcast and self._holders[number] > self._plan.hold[edge, number]:
            self._send(Kind.BROADCAST, edge, number, version, now)
            watching = self._plan.push_at[:, number] + self._plan.notify_at[:, number]
            for other in np.flatnonzero(watching).tolist():
                self._watch(other, number, version)

    def published(self, number: int) -> None:
        """A version by hand brings the object's thresholds forward."""
        for edge in range(self._plan.model.caches):
            if watch := self._watched.get((edge, number)):
                self._await_version(edge, number, watch[1], watch[0])

    def _watch(self, edge: int, number: int, held: int) -> None:
        threshold = int(self._plan.push_at[edge, number] + self._plan.notify_at[edge, number])
        self._sent[edge, number] = held
        watch = self._watched.get((edge, number))
        # A notification on its way is for the edges too, so it goes on. The next is awaited when it arrives.
        if self._plan.model.shield and watch and watch[1] <= held:
            return
        if threshold and self._plan.hold[edge, number]:
            self._await_version(edge, number, held + threshold)

    def _await_version(self, edge: int, number: int, version: int, latest: float = math.nan) -> None:
        """Its signal arrives by `latest`, where that is known."""
        due = (self._log.last_modified(number, version) or 0.0) + self._plan.model.link.latency
        due = latest if latest < due else due
        if self._watched.get((edge, number)) == (due, version):
            return
        self._watched[edge, number] = due, version
        if due < math.inf:
            heapq.heappush(self._heap, (due, edge, number))
            if self._heap[0][0] == due:
                self._sooner.set()

    def _send(self, kind: Kind, edge: int, number: int, version: int, now: float) -> None:
        if self._disruptions.losing(now):
            self._channel.skip()
            return
        content = b"" if kind is Kind.NOTIFY else wire.body(number, version, int(self._sizes[number]))
        self._channel.send(kind, edge, number, version, now, content)

    def _fire(self, due: float, edge: int, number: int) -> None:
        current_due, version = self._watched.get((edge, number), (None, 0))
        if current_due != due:
            return
        del self._watched[edge, number]
        if self._disruptions.down(due):
            self._channel.skip()
        elif self._plan.push_at[edge, number]:
            # The version that reached the threshold, even if this runs late, so the cycle never shifts.
            self._observe(Transfer.PUSH, number, due)
            self._send(Kind.PUSH, edge, number, version, due)
            self._watch(edge, number, version)
        else:
            self._observe(Transfer.NOTIFY, number, due)
            self._send(Kind.NOTIFY, edge, number, version, due)
        if self._plan.model.shield and self._sent[edge, number] >= version:
            self._watch(edge, number, int(self._sent[edge, number]))

    async def run(self) -> None:
        await asyncio.gather(self._channel.deliver(), self._beat(), self._follow_thresholds())

    async def _beat(self) -> None:
        while True:
            if not self._disruptions.down(self._clock.now()):
                self._channel.beat()
            await asyncio.sleep(wire.HEARTBEAT_SECONDS)

    async def _follow_thresholds(self) -> None:
        await self._clock.started.wait()
        while True:
            timebase, now = self._clock.start(), self._clock.now()
            for _ in range(_BURST):
                if not self._heap or self._heap[0][0] > now:
                    break
                self._fire(*heapq.heappop(self._heap))
            self._sooner.clear()
            pause = timebase.local(self._heap[0][0]) - self._clock.wall() if self._heap else 60
            # The loop's timers tick in milliseconds; anything shorter would spin. The speed may change.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(max(pause, 0.001), wire.HEARTBEAT_SECONDS)):
                    await self._sooner.wait()
