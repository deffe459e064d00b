"""A policy that learns online: freshcdn simulate examples/policies/plugins.toml"""

from collections.abc import Hashable

from freshcdn import Costs, Fetch, Learner, Policy


class Backoff(Policy):
    """Hold an object longer after a fetch that found no change, and less long after one that did."""

    factor: float = 1.5
    """What multiplies or divides the hold time at each fetch."""

    def learner(self, costs: Costs) -> Learner:
        return HoldTimes(self.factor)


class HoldTimes(Learner):
    def __init__(self, factor: float) -> None:
        self.factor = factor
        self.seconds: dict[Hashable, float] = {}

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        seconds = self.seconds.get(key, 60.0)
        if fetch.changed is not None:
            seconds = seconds / self.factor if fetch.changed else seconds * self.factor
        self.seconds[key] = min(max(seconds, 1.0), 3600.0)
        return self.seconds[key]

    def forget(self, key: Hashable) -> None:
        self.seconds.pop(key, None)
