from collections.abc import Hashable
from math import exp, sqrt

from pydantic import Field

from freshcdn._policies.interface.model import Costs, Duration, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Fetch, Learner, Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.update_estimate import Population, UpdateEstimate


@register("adaptive")
class Adaptive(Policy):
    """`pull` for an edge that is told no rates, and learns them from its own requests and fetches."""

    memory: float = Field(50.0, ge=1, le=1e6)
    """About how many of an object's updates its estimate remembers. It remembers a third as many requests."""
    first_hold: Duration = 1.0
    """Seconds to hold an object that is fetched for the first time."""
    max_hold: Duration = 86_400.0
    """The longest hold in seconds, so that a change is noticed in the end."""

    def plan(self, model: Model) -> Plan:
        return Plan(evict=model.capacity is not None)

    def learner(self, costs: Costs) -> Learner:
        return RateLearner(self, costs)


class _Key:
    __slots__ = ("counted_to", "request_time", "requests", "uncounted", "updates")

    def __init__(self, now: float) -> None:
        self.uncounted, self.counted_to = 0, now
        self.requests = self.request_time = 0.0
        self.updates = UpdateEstimate()


class RateLearner(Learner):
    """A request only adds to a counter. The sums are faded, and the timer set, at each fetch."""

    def __init__(self, settings: Adaptive, costs: Costs) -> None:
        self._settings, self._costs = settings, costs
        self._keys: dict[Hashable, _Key] = {}
        self._population = Population(settings.memory)

    def on_request(self, key: Hashable, now: float) -> None:
        if seen := self._keys.get(key):
            seen.uncounted += 1

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        seen = self._keys.get(key)
        if seen is None:
            seen = self._keys[key] = _Key(now)
        elif now > seen.counted_to:
            seen.requests, seen.request_time = self._requests(seen, now)
            seen.uncounted, seen.counted_to = 0, now
        seen.updates.observe(fetch, self._population)
        return self._hold_time(seen.requests, seen.request_time, seen.updates)

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        if (seen := self._keys.get(key)) is None:
            return {}
        requests, seconds = self._requests(seen, now)
        known = {"hold_time": self._hold_time(requests, seconds, seen.updates)}
        if seconds:
            known["request_rate"] = requests / seconds
        if seen.updates.watched:
            known["update_rate"] = seen.updates.rate(self._population)
        return {**known, "watched_seconds": seen.updates.watched}

    def forget(self, key: Hashable) -> None:
        self._keys.pop(key, None)

    def _requests(self, seen: _Key, now: float) -> tuple[float, float]:
        keep = exp(-3 * seen.uncounted / self._settings.memory)
        return seen.requests * keep + seen.uncounted, seen.request_time * keep + max(now - seen.counted_to, 0)

    def _hold_time(self, requests: float, seconds: float, updates: UpdateEstimate) -> float:
        """`pull`'s τ* at the estimated rates."""
        costs, longest = self._costs, self._settings.max_hold
        if not costs.fetch or not costs.age:
            return longest if costs.fetch else 0.0
        if not seconds or not updates.watched:
            return min(self._settings.first_hold, longest)
        decay = costs.age * updates.rate(self._population) / (2 * costs.fetch)
        return 1 / max(decay + sqrt(decay * (decay + requests / seconds)), 1 / longest)
