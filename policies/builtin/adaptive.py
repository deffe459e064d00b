import pickle
from collections.abc import Hashable
from math import exp, sqrt

from pydantic import Field

from freshcdn._policies.interface.model import Costs, Duration, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.interface.registry import register
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._policies.theory.update_estimate import Population, UpdateEstimate

_BLIND_HOLD = 1.0
_REACH = 20
"""A copy is held at most this many times as long as the object has gone unchanged, plus as many gaps between
requests. A hold cannot be taken back, and the curve may be out of date."""


@register("adaptive")
class Adaptive(TimerPolicy):
    """`pull` for an edge that is told no rates, and learns them from its own requests and fetches."""

    memory: float = Field(50.0, ge=1, le=1e6)
    """About how many of an object's updates its estimate remembers. It remembers a third as many requests."""
    first_hold: Duration | None = None
    """Seconds to hold an object at its first fetch. Left out, that follows from its last change, or is 1."""
    max_hold: Duration = 86_400.0
    """The longest hold in seconds, so that a change is noticed in the end."""

    def plan(self, model: Model) -> Plan:
        return Plan(evict=model.limited, stale_while_revalidate=self.stale_while_revalidate)

    def learner(self, costs: Costs) -> Learner:
        return RateLearner(self, costs)


class _Key:
    __slots__ = ("counted_to", "request_time", "requests", "uncounted", "updates")

    def __init__(self, now: float, stated: float | None) -> None:
        self.uncounted, self.counted_to = 0, now
        # The object has existed since its last change, and this is the first request for it in that time.
        self.request_time = min(stated or 0.0, now)
        self.requests = float(self.request_time > 0)
        self.updates = UpdateEstimate(stated)


class RateLearner(Learner):
    """A request only adds to a counter. The sums are faded, and the timer set, at each fetch."""

    def __init__(self, settings: Adaptive, costs: Costs) -> None:
        self._settings, self._costs = settings, costs
        self._keys: dict[Hashable, _Key] = {}
        self._population = Population(settings.memory)
        self._stated: float | None = None

    def __deepcopy__(self, memo: object) -> "RateLearner":
        """Each run starts from a copy, and this way is several times as quick."""
        return pickle.loads(pickle.dumps(self))

    def on_request(self, key: Hashable, now: float) -> None:
        if seen := self._keys.get(key):
            seen.uncounted += 1

    def on_last_modified(self, key: Hashable, now: float, unchanged_for: float) -> None:
        self._stated = unchanged_for

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        stated, self._stated = self._stated, None
        seen = self._keys.get(key)
        if seen is None:
            seen = self._keys[key] = _Key(now, stated)
        elif now > seen.counted_to:
            seen.requests, seen.request_time = self._requests(seen, now)
            seen.uncounted, seen.counted_to = 0, now
        seen.updates.observe(fetch, stated, self._population)
        return self._hold_time(seen.requests, seen.request_time, seen.updates)

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        if (seen := self._keys.get(key)) is None:
            return {}
        requests, seconds = self._requests(seen, now)
        known = {"hold_time": self._hold_time(requests, seconds, seen.updates)}
        if seconds:
            known["request_rate"] = requests / seconds
        if seen.updates.watched:
            known["update_rate"] = seen.updates.rate(self._population, known["hold_time"])
        return {**known, "watched_seconds": seen.updates.watched, "unchanged_for": seen.updates.unchanged_for}

    def forget(self, key: Hashable) -> None:
        self._keys.pop(key, None)

    def _requests(self, seen: _Key, now: float) -> tuple[float, float]:
        keep = exp(-3 * seen.uncounted / self._settings.memory)
        return seen.requests * keep + seen.uncounted, seen.request_time * keep + max(now - seen.counted_to, 0)

    def _hold_time(self, requests: float, seconds: float, updates: UpdateEstimate) -> float:
        """`pull`'s τ* at the estimated rates."""
        costs, first, longest = self._costs, self._settings.first_hold, self._settings.max_hold
        if not costs.fetch or not costs.age:
            return longest if costs.fetch else 0.0
        foretold = updates.dated and self._population.curve.fitted and first is None
        if not seconds or not (updates.watched or foretold):
            return min(first or _BLIND_HOLD, longest)
        gap = seconds / max(requests, 1e-3)
        if updates.dated:
            longest = min(longest, _REACH * (updates.unchanged_for + gap))
        hold_time = 0.0
        for _ in range(2):  # the mean update rate over a hold depends on its length
            decay = costs.age * updates.rate(self._population, hold_time + gap) / (2 * costs.fetch)
            hold_time = 1 / max(decay + sqrt(decay * (decay + 1 / gap)), 1 / longest)
        return hold_time
