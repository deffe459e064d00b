"""The learner behind `adaptive`: `pull`'s best hold time, at rates that it estimates."""

from collections.abc import Hashable
from math import exp, isnan, nan, sqrt

from freshcdn._policies.learning.core import Learning
from freshcdn._policies.learning.update_estimate import Population, UpdateEstimate
from freshcdn.core.compiled import use_compiled

_BLIND_HOLD = 1.0
_DAY = 86_400.0
_OUTLOOK = 4.0
"""Without `max_hold`, no hold is longer than a day, or this many times as long as the site has been watched.
Any fixed limit is too long for a new edge to trust, or too short for a site that changes over years."""
_REACH = 20.0
"""A copy is held at most this many times as long as the object has gone unchanged, plus as many gaps between
requests. A hold cannot be taken back, and the curve may be out of date."""


class _Seen:
    uncounted: float
    counted_to: float
    requests: float
    request_time: float
    updates: UpdateEstimate

    def __init__(self, now: float, stated: float) -> None:
        self.uncounted, self.counted_to = 0.0, now
        # The object has existed since its last change, and this is the first request for it in that time.
        self.request_time = 0.0 if isnan(stated) else min(stated, now)
        self.requests = 1.0 if self.request_time > 0 else 0.0
        self.updates = UpdateEstimate(stated)

    def count_to(self, now: float, memory: float) -> None:
        if now > self.counted_to:
            keep = exp(-3 * self.uncounted / memory)
            self.requests = self.requests * keep + self.uncounted
            self.request_time = self.request_time * keep + now - self.counted_to
            self.uncounted, self.counted_to = 0.0, now


class RateLearning(Learning):
    """A request only adds to a counter. The sums are faded, and the timer set, at each fetch."""

    fetch_cost: float
    age_cost: float
    window: float
    first_hold: float
    max_hold: float
    """It and `first_hold` are NaN if left out."""
    began: float
    keys: dict[Hashable, _Seen]
    population: Population

    def __init__(
        self,
        fetch_cost: float,
        age_cost: float,
        window: float,
        memory: float,
        first_hold: float,
        max_hold: float,
    ) -> None:
        self.fetch_cost, self.age_cost, self.window = fetch_cost, age_cost, window
        self.first_hold, self.max_hold = first_hold, max_hold
        self.epoch, self.began = 0.0, nan
        self.keys = {}
        self.population = Population(memory)

    def request(self, key: Hashable, now: float) -> None:
        found = self.keys.get(key)
        if found is not None:
            seen: _Seen = found
            seen.uncounted += 1

    def fetch(self, key: Hashable, now: float, elapsed: float, versions: int, unchanged_for: float) -> float:
        return self.observe(key, now + self.epoch, elapsed, versions > 0, versions, unchanged_for)

    def observe(
        self, key: Hashable, now: float, elapsed: float, changed: bool, versions: float, stated: float
    ) -> float:
        """`fetch` for any origin, by the learner's own clock. An ordinary one gives no `versions`."""
        if key not in self.keys:
            self.keys[key] = _Seen(now, stated)
            if isnan(self.began):
                self.began = now
        seen: _Seen = self.keys[key]
        seen.count_to(now, self.population.memory)
        seen.updates.observe(elapsed, changed, versions, stated, self.population)
        return self.hold_time(seen, now)

    def hold_time(self, seen: _Seen, now: float) -> float:
        updates = seen.updates
        longest = max(_DAY, _OUTLOOK * (now - self.began)) if isnan(self.max_hold) else self.max_hold
        if not self.fetch_cost or not self.age_cost:
            return longest if self.fetch_cost else 0.0
        foretold = updates.dated and self.population.curve.fitted and isnan(self.first_hold)
        if not seen.request_time or not (updates.watched or foretold):
            return min(_BLIND_HOLD if isnan(self.first_hold) else self.first_hold, longest)
        gap = seen.request_time / max(seen.requests, 1e-3)
        if updates.dated:
            longest = min(longest, _REACH * (updates.unchanged_for + gap))
        hold_time = 0.0
        for _ in range(2):  # the mean update rate over a hold depends on its length
            ageing = self.age_cost * updates.rate(self.population, hold_time + gap)
            hold_time = self._best_hold_time(ageing, gap, longest)
        return hold_time

    def _best_hold_time(self, ageing: float, gap: float, longest: float) -> float:
        """τ* for c_a·λ and 1/b. A window acts as a cheaper fetch, and can make no copy the better choice."""
        missed = exp(-self.window / gap) if self.window else 1.0
        gain = self.fetch_cost - ageing * self.window * missed
        if gain <= 0:
            return 0.0
        decay = ageing / (2 * gain)
        hold_time = 1 / max(decay + sqrt(decay * (decay + 1 / gap)), 1 / longest)
        if self.window and ageing * (hold_time + gap * (1 - missed)) >= self.fetch_cost:
            return 0.0
        return hold_time


use_compiled(globals())
