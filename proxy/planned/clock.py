"""Model time on the edge, read off the origin's clock."""

import asyncio
from math import inf
from time import monotonic, time
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn._policies.runtime.timing import Probe, clock_offset
from freshcdn._proxy.upstream.client import Upstream, UpstreamError
from freshcdn.core import wire
from freshcdn.core.errors import RunError

_PROBES = 8
_PATIENCE_SECONDS = 60
_RESYNC_SECONDS = 30
_RETRY_SECONDS = 0.05
_TIMER_RESOLUTION = 0.001
_LONGEST_SLEEP = 0.25
"""The speed may change meanwhile, half a second before a load begins."""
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
        self._paced, self._before = False, (-inf, 0.0, speed)
        self._zero = inf
        """The monotonic clock's reading at model time 0."""

    def now(self) -> float:
        return max(0.0, (monotonic() - self._zero) * self.speed)

    def at(self, wall_time: float) -> float:
        """The model time of a recent moment. Asked again, it gives the very same number."""
        if abs(time() - monotonic() - self._wall_lead) > _STEP_SECONDS:
            self._wall_lead = time() - monotonic()
        return max(0.0, (wall_time - self._wall_lead - self._zero) * self.speed)

    def at_each(self, wall_times: Floats) -> Floats:
        """The same for many moments, some of which may be from before the speed changed."""
        times, (changed, zero, speed) = wall_times - self._wall_lead, self._before
        return np.maximum(
            np.where(times < changed, (times - zero) * speed, (times - self._zero) * self.speed), 0
        )

    async def sleep_until(self, model_time: float) -> None:
        """Never returns early, though the loop's timers may."""
        while (left := (model_time - self.now()) / self.speed) > 0:
            if self.started.is_set():
                await asyncio.sleep(min(max(left, _TIMER_RESOLUTION), _LONGEST_SLEEP))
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
        measured = monotonic()
        while True:
            try:
                if self._epoch is None or self._paced:
                    self._set(await self._upstream.ask(f"{wire.CLOCK}?wait=1&epoch={self._epoch!r}"))
                else:
                    await asyncio.sleep(_RESYNC_SECONDS)
                if self._epoch is not None and monotonic() - measured > _RESYNC_SECONDS - 1:
                    measured = monotonic()
                    await self._measure()
            except UpstreamError:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _measure(self) -> None:
        probes = []
        for _ in range(_PROBES):
            sent = self._anchor + monotonic()
            reading = await self._upstream.ask(wire.CLOCK)
            probes.append(Probe(sent, reading["now"], self._anchor + monotonic()))
        self.offset = clock_offset(probes)
        self._set(reading)

    def _set(self, reading: dict[str, Any]) -> None:
        speed, self._paced = reading.get("speed", self.speed), reading.get("paced", False)
        if speed != self.speed and self._epoch is not None:
            self._before = monotonic(), self._zero, self.speed
        self.speed = speed
        if (epoch := reading["epoch"]) is not None:
            self._epoch = epoch
            self._zero = epoch - self.offset - self._anchor
            self.started.set()
