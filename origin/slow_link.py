"""`link.latency` for a cache that is not ours. Our edges emulate the link; for others the origin is slow."""

import asyncio
from collections import defaultdict, deque
from typing import NamedTuple

from freshcdn._origin.clock import ModelClock

_REMEMBERED = 64
"""Fetches of each object."""


class Fetch(NamedTuple):
    version: int
    began: float
    ended: float


class SlowLink:
    """Holds each response, and remembers the latest. Times are model seconds."""

    def __init__(self, latency: float, clock: ModelClock) -> None:
        self._latency, self._clock = latency, clock
        self._fetches: defaultdict[int, deque[Fetch]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    async def carry(self, number: int, version: int, began: float) -> None:
        """The version is that of the request's arrival, so an update can overtake the response."""
        if self._latency:
            await asyncio.sleep(self._latency / self._clock.speed)
        self._fetches[number].append(Fetch(version, began, self._clock.now()))

    def last_fetch(self, number: int, version: int, before: float) -> Fetch | None:
        """The last response with this version that left the origin before a time."""
        fetches = reversed(self._fetches.get(number, ()))
        return next((fetch for fetch in fetches if fetch.version == version and fetch.ended <= before), None)

    def waited(self, number: int, sent: float, received: float) -> float:
        """For how much of a request's time the origin was holding a response that then ended."""
        waited = 0.0
        for fetch in reversed(self._fetches.get(number, ()) if self._latency else ()):
            if fetch.ended <= sent:
                break
            if fetch.ended <= received:
                waited = max(waited, fetch.ended - max(sent, fetch.began))
        return min(waited, self._latency)
