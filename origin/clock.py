"""The origin's clock, which defines model time for everyone."""

import asyncio
import time

from freshcdn._policies.runtime.timing import Timebase


class ModelClock:
    def __init__(self, speed: float, *, paced: bool = False) -> None:
        self.speed = speed
        self.paced = paced
        """Whether the speed may change."""
        self.changed = asyncio.Event()
        self.timebase: Timebase | None = None
        self.started = asyncio.Event()
        # Anchored once, so that a step of the system clock cannot move a run.
        self._anchor = time.time() - time.monotonic()

    def wall(self) -> float:
        return self._anchor + time.monotonic()

    def now(self) -> float:
        return self.timebase.model(self.wall()) if self.timebase else 0.0

    def start(self, lead: float = 0.0) -> Timebase:
        """Make model time run from `lead` wall seconds on, unless it already does."""
        if self.timebase is None:
            self.timebase = Timebase(self.wall() + lead, self.speed)
            self.started.set()
        return self.timebase

    def pace(self, speed: float) -> None:
        """Go on from the present model time at another speed."""
        if self.paced and speed != self.speed:
            now, self.speed = self.now(), speed
            if self.timebase:
                self.timebase = Timebase(self.wall() - now / speed, speed)
                self.changed.set()
                self.changed.clear()
