"""What has lately happened: the last minute, the latest requests, and the busiest objects."""

import asyncio
from collections import Counter, deque
from collections.abc import Iterable
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from freshcdn._origin.clock import ModelClock
from freshcdn.core.observations import Observed
from freshcdn.results import tally
from freshcdn.results.tally import Tally
from freshcdn.testbed.audit.clients import IDLE_SECONDS
from freshcdn.testbed.audit.scoring import Scored

ROWS = 8
_SAMPLE, _REMEMBERED = 200, 200
_FADING = 0.95
"""What is left of an object's count of requests after a second."""


class Second(NamedTuple):
    ended: float
    requests: float
    hits: float
    stale: float
    versions: float
    cost: float
    model_seconds: float


class Activity:
    def __init__(self, clock: ModelClock, popular: list[int], minute: Iterable[Any]) -> None:
        self._clock, self._popular = clock, popular[:ROWS]
        self.minute = deque(map(Second._make, minute), 60)
        self.recent: deque[dict[str, Any]] = deque(maxlen=ROWS)
        self._counts: Counter[int] = Counter()
        self._published: deque[int] = deque(maxlen=ROWS // 2)

    def add(self, scored: Scored) -> None:
        numbers = scored.seen["number"]
        step = len(numbers) // _SAMPLE + 1
        for number in numbers[::step].tolist():
            self._counts[number] += step
        for place in np.argsort(scored.sent, kind="stable")[-ROWS:].tolist():
            seen = scored.seen[place]
            self.recent.appendleft(
                {name: int(seen[name]) for name in ("number", "edge", "version")}
                | {
                    "time": self._clock.timebase.local(scored.sent[place]) if self._clock.timebase else None,
                    "outcome": Observed(seen["outcome"]).name.lower(),
                    "behind": int(scored.ages[place]),
                    "at_edge": scored.at_edge,
                }
            )

    def published(self, number: int) -> None:
        if number not in self._published:
            self._published.append(number)

    def busiest(self) -> list[int]:
        """With those lately published by hand. They are in the catalog's order, so that rows keep still."""
        busy = (number for number, _ in self._counts.most_common(ROWS))
        return sorted(list(dict.fromkeys([*self._published, *busy, *self._popular]))[:ROWS])

    async def keep_sampling(self, counted: Tally) -> None:
        before = np.zeros(len(Second._fields) - 1)
        while True:
            await asyncio.sleep(1)
            totals = counted.counts.sum(axis=0)
            counts = totals[[tally.REQUESTS, tally.HITS, tally.STALE, tally.AOV]]
            now = np.array([*counts, totals @ counted.prices, self._clock.now()])
            self.minute.append(Second(self._clock.wall(), *(now - before).tolist()))
            before, kept = now, self._counts.most_common(_REMEMBERED)
            self._counts = Counter({number: count * _FADING for number, count in kept})

    def summary(self) -> dict[str, float | None]:
        """Of the last minute, less its idle time."""
        busy = [place for place, second in enumerate(self.minute) if second.requests]
        if not busy:
            return {"rate": 0} | dict.fromkeys(("hit_ratio", "stale_ratio", "mean_aov", "cost"))
        seconds = np.array(self.minute)
        lulls = (range(one + 1, other) for one, other in pairwise(busy) if other - one <= IDLE_SECONDS)
        total = Second(*seconds[list(chain(busy, *lulls))].sum(axis=0))
        return {
            "rate": float(seconds[-3:, 1].mean()),
            "hit_ratio": total.hits / total.requests,
            "stale_ratio": total.stale / total.requests,
            "mean_aov": total.versions / total.requests,
            "cost": total.cost / total.model_seconds if total.model_seconds else None,
        }
