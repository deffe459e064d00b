"""Model time on the edge, read off the origin's clock."""

import asyncio
from contextlib import suppress
from math import inf
from time import monotonic, time

from freshcdn._policies.runtime.timing import Probe, clock_offset
from freshcdn._proxy.upstream.client import Upstream, UpstreamError
from freshcdn.core import wire
from freshcdn.core.errors import RunError

_PROBES = 8
_PATIENCE_SECONDS = 60
_RESYNC_SECONDS = 30
_RETRY_SECONDS = 0.05
_TIMER_RESOLUTION = 0.001
_STEP_SECONDS = 0.05
"""A wall clock that moves this much against the monotonic one has been set."""


class Clock:
    def __init__(self, upstream: Upstream, speed: float) -> None:
        self.speed = speed
        self.offset = 0.0
        self.started = asyncio.Event()
        self._upstream = upstream
        self._anchor = self._wall_lead = time() - monotonic()
        self._epoch: float | None = None
        self._zero = inf
        """The monotonic clock's reading at model time 0."""

    def now(self) -> float:
        return max(0.0, (monotonic() - self._zero) * self.speed)

    def at(self, wall_time: float) -> float:
        """The model time of a recent moment. Asked again, it gives the very same number."""
        if abs(time() - monotonic() - self._wall_lead) > _STEP_SECONDS:
            self._wall_lead = time() - monotonic()
        return max(0.0, (wall_time - self._wall_lead - self._zero) * self.speed)

    async def sleep_until(self, model_time: float) -> None:
        """Never returns early, though the loop's timers may."""
        while (left := (model_time - self.now()) / self.speed) > 0:
            if self.started.is_set():
                await asyncio.sleep(min(max(left, _TIMER_RESOLUTION), _RESYNC_SECONDS))
            else:
                await self.started.wait()

    async def meet_origin(self) -> bool:
        """Wait for the origin to come up, and say whether its run is under way."""
        deadline = monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                await self._measure()
                return self.now() > 0
            except UpstreamError as error:
                if monotonic() > deadline:
                    host = self._upstream.host.decode()
                    raise RunError(
                        f"no origin answered at {host} in {_PATIENCE_SECONDS} s: {error}"
                    ) from None
                await asyncio.sleep(_RETRY_SECONDS)

    async def keep_time(self) -> None:
        while self._epoch is None:
            try:
                self._set((await self._upstream.ask(wire.CLOCK + "?wait=1"))["epoch"])
            except UpstreamError:
                await asyncio.sleep(_RETRY_SECONDS)
        while True:
            await asyncio.sleep(_RESYNC_SECONDS)
            with suppress(UpstreamError):
                await self._measure()

    async def _measure(self) -> None:
        probes = []
        for _ in range(_PROBES):
            sent = self._anchor + monotonic()
            reading = await self._upstream.ask(wire.CLOCK)
            probes.append(Probe(sent, reading["now"], self._anchor + monotonic()))
        self.offset = clock_offset(probes)
        self._set(reading["epoch"])

    def _set(self, epoch: float | None) -> None:
        if epoch is not None:
            self._epoch = epoch
            self._zero = epoch - self.offset - self._anchor
            self.started.set()
