from collections.abc import Hashable
from math import exp, expm1, sqrt

from pydantic import Field

from freshcdn._policies.model import Costs, Duration, Model
from freshcdn._policies.plan import Plan
from freshcdn._policies.policy import Fetch, Learner, Policy
from freshcdn._policies.registry import register


@register("adaptive")
class Adaptive(Policy):
    """`pull` for an edge that is told no rates, and learns them from its own requests and fetches."""

    memory: float = Field(30.0, ge=1, le=1e6)
    """About how many of an object's updates, and of its requests, an estimate remembers."""
    first_hold: Duration = 1.0
    """Seconds to hold a copy while nothing at all is known."""
    max_hold: Duration = 86_400.0
    """The longest hold in seconds, so that a change is noticed in the end."""

    def plan(self, model: Model) -> Plan:
        return Plan(evict=model.capacity is not None)

    def learner(self, costs: Costs) -> Learner:
        return RateLearner(self, costs)


class _Seen:
    """One key's faded counts, and the faded seconds over which they were seen."""

    __slots__ = ("pending", "request_time", "requests", "since", "update_time", "updates")

    def __init__(self, now: float) -> None:
        self.pending = 0
        self.since = now
        self.requests = self.request_time = self.updates = self.update_time = 0.0


class RateLearner(Learner):
    def __init__(self, settings: Adaptive, costs: Costs) -> None:
        self._memory, self._first_hold, self._max_hold = (
            settings.memory,
            settings.first_hold,
            settings.max_hold,
        )
        self._fetch, self._age = costs.fetch, costs.age
        self._seen: dict[Hashable, _Seen] = {}
        self._updates = self._update_time = 0.0

    def on_request(self, key: Hashable, now: float) -> None:
        if seen := self._seen.get(key):
            seen.pending += 1

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        seen = self._seen.get(key)
        if seen is None:
            seen = self._seen[key] = _Seen(now)
        elif now > seen.since:
            keep = exp(-seen.pending / self._memory)
            seen.requests = seen.requests * keep + seen.pending
            seen.request_time = seen.request_time * keep + now - seen.since
            seen.pending, seen.since = 0, now
        if fetch.elapsed and (fetch.versions is not None or fetch.changed is not None):
            expected = self._update_rate(seen) * fetch.elapsed
            versions = fetch.versions
            if versions is None:
                versions = expected / -expm1(-expected) if fetch.changed else 0.0
            keep = exp(-max(versions, expected) / self._memory)
            seen.updates = seen.updates * keep + versions
            seen.update_time = seen.update_time * keep + fetch.elapsed
            self._updates = self._updates * 0.999 + versions
            self._update_time = self._update_time * 0.999 + fetch.elapsed
        return self._hold_time(seen)

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        if (seen := self._seen.get(key)) is None:
            return {}
        return {
            "request_rate": seen.requests / seen.request_time if seen.request_time else 0.0,
            "update_rate": self._update_rate(seen),
            "hold_time": self._hold_time(seen),
        }

    def forget(self, key: Hashable) -> None:
        self._seen.pop(key, None)

    def _update_rate(self, seen: _Seen) -> float:
        usual_gap = (self._update_time + self._first_hold) / (self._updates + 1)
        return (seen.updates + 1) / (seen.update_time + usual_gap)

    def _hold_time(self, seen: _Seen) -> float:
        if not self._fetch:
            return 0.0
        if not self._age:
            return self._max_hold
        if not seen.request_time:
            return min(self._first_hold, self._max_hold)
        patience = self._fetch / (self._age * self._update_rate(seen))
        return min(
            2 * patience / (1 + sqrt(1 + 2 * patience * seen.requests / seen.request_time)), self._max_hold
        )
