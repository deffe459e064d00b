"""Transfers that no request causes: rounds of checks, and slotted downloads."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

from freshcdn._policies.runtime.downloads import Downloader
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.lifetimes import version_of
from freshcdn._proxy.http.fields import Pair
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge, object_target, planned_entry
from freshcdn._proxy.upstream.client import UpstreamError
from freshcdn.core import wire

_LANES = 8
"""Requests in flight for one round. More would only make clients' fetches queue behind them."""
_MAX_ROUNDS = 8
"""Rounds that may overlap. Queueing them instead would space them more evenly than a Poisson process."""


class BackgroundFetches:
    def __init__(self, context: Context, edge: PlannedEdge, latency: float, clock: Clock) -> None:
        self._context, self._edge, self._latency, self._clock = context, edge, latency, clock

    async def keep_checking(self, times: Iterator[float], since: float) -> None:
        rounds = asyncio.Semaphore(_MAX_ROUNDS)
        for time in times:
            if time >= since:
                await self._clock.sleep_until(time + self._latency)
                await rounds.acquire()
                self._context.tasks.start(self._check_all(time + self._latency, rounds))

    async def _check_all(self, time: float, rounds: asyncio.Semaphore) -> None:
        copies = self._edge.copies
        copies.expire(self._clock.now())

        async def lane(numbers: Iterator[int]) -> None:
            for number in numbers:
                if copy := copies.held.get(number):
                    tag = wire.object_headers(number, copy.version)["ETag"].encode()
                    await self._get(number, time, wire.Purpose.CHECK, (b"If-None-Match", tag))

        # In a fixed order, each object is checked about equally late in every round.
        numbers = iter(sorted(copies.held))
        await asyncio.gather(*(lane(numbers) for _ in range(_LANES)))
        rounds.release()

    async def keep_downloading(self, downloader: Downloader, slot: float, since: float) -> None:
        await self._clock.started.wait()
        backlog: deque[int] = deque()
        lanes = asyncio.Semaphore(_LANES * _MAX_ROUNDS)
        real_slot, sent = -1, 0
        for index in count():
            time = index * slot + self._latency
            await self._clock.sleep_until(time)
            chosen = downloader.step().tolist()
            if time >= since:
                backlog.extend(chosen)
            while backlog:
                await lanes.acquire()
                now = self._clock.now()
                if (current := max(index, int((now - self._latency) / slot))) != real_slot:
                    real_slot, sent = current, 0
                if sent >= downloader.limit:
                    lanes.release()
                    break
                sent += 1
                self._context.tasks.start(
                    self._download(backlog.popleft(), real_slot, real_slot * slot + self._latency, lanes)
                )
            await asyncio.sleep(0)

    async def _download(self, number: int, slot: int, time: float, lanes: asyncio.Semaphore) -> None:
        await self._get(number, time, wire.Purpose.DOWNLOAD, (wire.SLOT.encode(), b"%d" % slot))
        lanes.release()

    async def _get(self, number: int, time: float, purpose: wire.Purpose, *extra: Pair) -> None:
        """A failure leaves the copy as it is, until its next turn."""
        edge, target = self._edge, object_target(number)
        with suppress(UpstreamError), self._context.store.watch(target) as watch:
            with await self._context.upstream.send(b"GET", target, [*edge.identity(purpose), *extra]) as got:
                body = await got.read_all()
            version = version_of(got.fields) if got.status == 200 else None
            wanted = purpose is wire.Purpose.DOWNLOAD or number in edge.copies.held
            if version and watch.valid and wanted:
                edge.refreshed(
                    number, planned_entry(got.reason, got.fields, body, got.received, version), time
                )
