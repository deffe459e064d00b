"""Between the two forms of a learner: the hooks that edges and plug-ins use, and the simulator's."""

import pickle
from collections.abc import Hashable
from copy import deepcopy
from math import isnan, nan

import numpy as np

from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.learning.core import Learning
from freshcdn._policies.learning.rates import RateLearning


def compared(fetch: Fetch) -> tuple[float, bool]:
    """The time since the last fetch, NaN if there is nothing to compare with, and whether it changed."""
    blind = fetch.elapsed is None or (fetch.changed is None and fetch.versions is None)
    return nan if blind else fetch.elapsed or 0.0, bool(fetch.changed)


class RateLearner(Learner):
    """The hooks of `adaptive`."""

    def __init__(self, learning: RateLearning) -> None:
        self.learning = learning
        self._stated = nan

    def __deepcopy__(self, memo: object) -> "RateLearner":
        """Each run starts from a copy, and this way is several times as quick."""
        return pickle.loads(pickle.dumps(self))

    def on_request(self, key: Hashable, now: float) -> None:
        self.learning.request(key, now)

    def on_last_modified(self, key: Hashable, now: float, unchanged_for: float) -> None:
        self._stated = unchanged_for

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        stated, self._stated = self._stated, nan
        versions = nan if fetch.versions is None else fetch.versions
        return float(self.learning.observe(key, now, *compared(fetch), versions, stated))

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        learning = self.learning
        if (seen := deepcopy(learning.keys.get(key))) is None:
            return {}
        seen.count_to(now, learning.population.memory)
        known = {"hold_time": learning.hold_time(seen, now)}
        if seen.request_time:
            known["request_rate"] = seen.requests / seen.request_time
        if seen.updates.watched:
            known["update_rate"] = seen.updates.rate(learning.population, known["hold_time"])
        return {**known, "watched_seconds": seen.updates.watched, "unchanged_for": seen.updates.unchanged_for}

    def forget(self, key: Hashable) -> None:
        self.learning.keys.pop(key, None)


class Hooked(Learning):
    """Lets the simulator call any learner's hooks."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner

    def request(self, key: Hashable, now: float) -> None:
        self._learner.on_request(key, now + self.epoch)

    def fetch(self, key: Hashable, now: float, elapsed: float, versions: int, unchanged_for: float) -> float:
        now += self.epoch
        if not isnan(unchanged_for):
            self._learner.on_last_modified(key, now, unchanged_for)
        fetch = Fetch() if isnan(elapsed) else Fetch(elapsed, versions > 0, versions)
        hold_time = self._learner.on_fetch(key, now, fetch)
        if not isinstance(hold_time, int | float | np.number) or hold_time != hold_time:
            raise ValueError(f"on_fetch must return a hold time, not {hold_time!r}")
        return float(hold_time)
