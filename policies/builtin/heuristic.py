from collections.abc import Hashable
from math import nan

from pydantic import Field

from freshcdn._policies.interface.model import Costs, Duration, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.interface.registry import register
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._policies.learning.last_change import believed, unchanged_after
from freshcdn._policies.learning.learners import compared


@register("heuristic")
class Heuristic(TimerPolicy):
    """Hold an object for a share of the time since it last changed, as caches do when given no lifetime.

    RFC 9111 §4.2.2.
    """

    fraction: float = Field(0.1, ge=0, le=1e6)
    """The share. At 0.1, a page that last changed ten days ago is held for one day."""
    max_hold: Duration | None = None
    """The longest hold in seconds. Left out, there is no limit."""

    def plan(self, model: Model) -> Plan:
        return Plan(evict=model.limited, stale_while_revalidate=self.stale_while_revalidate)

    def learner(self, costs: Costs) -> Learner:
        return LastChanges(self)


class LastChanges(Learner):
    def __init__(self, settings: Heuristic) -> None:
        self._fraction, self._longest = settings.fraction, settings.max_hold or float("inf")
        self._unchanged_for: dict[Hashable, float] = {}
        self._stated = nan

    def on_last_modified(self, key: Hashable, now: float, unchanged_for: float) -> None:
        self._stated = unchanged_for

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        elapsed, changed = compared(fetch)
        stated, self._stated = believed(self._stated, elapsed, changed), nan
        self._unchanged_for[key] = unchanged_after(
            elapsed, changed, self._unchanged_for.get(key, 0.0), stated
        )
        return self._hold_time(key)

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        if key not in self._unchanged_for:
            return {}
        return {"hold_time": self._hold_time(key), "unchanged_for": self._unchanged_for[key]}

    def forget(self, key: Hashable) -> None:
        self._unchanged_for.pop(key, None)

    def _hold_time(self, key: Hashable) -> float:
        return min(self._fraction * self._unchanged_for[key], self._longest)
