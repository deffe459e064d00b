"""Picks each route's lifetime: the fewest fetches for a number of stale responses."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.advice.history import EARLIER
from freshcdn.advice.lifetimes.forecast import Forecast

_LEAST_AIM = 0.75
"""However uncertain the forecast, this much of the target is used. Beyond that a warning serves better."""


@dataclass(frozen=True, eq=False)
class Frontier:
    """Choices of a lifetime for every route, by rising staleness and falling fetches."""

    forecast: Forecast
    choices: Ints
    stale: Floats

    def within(self, target: float) -> Ints:
        """The choice that stays one standard error below a stale share of `target`."""
        reads = self.forecast.replay.reads[:, EARLIER].sum()

        def last_below(share: float) -> int:
            return max(0, int(np.searchsorted(self.stale, share * reads, side="right")) - 1)

        at, lowest = last_below(target), last_below(_LEAST_AIM * target)
        while (
            at > lowest and self.stale[at] / reads + self.forecast.spread(self.choices[at], EARLIER) > target
        ):
            at -= 1
        return self.choices[at]


def by_route(forecast: Forecast, allowed: Bools) -> Frontier:
    """A knapsack with one item from each route, solved by keeping the undominated sums route by route."""
    choices, stale, fetches = np.zeros((1, 0), int), np.zeros(1), np.zeros(1)
    for route, usable in enumerate(allowed):
        options = np.flatnonzero(usable)
        stale = np.add.outer(stale, forecast.stale[route, options]).ravel()
        fetches = np.add.outer(fetches, forecast.fetches[route, options]).ravel()
        kept = _undominated(stale, fetches)
        choices = np.column_stack([choices[kept // len(options)], options[kept % len(options)]])
        stale, fetches = stale[kept], fetches[kept]
    return Frontier(forecast, choices, stale)


def single(forecast: Forecast, allowed: Bools) -> Frontier:
    """The choices that give all routes the same lifetime."""
    options = np.flatnonzero(allowed)
    stale = forecast.stale[:, options].sum(0)
    kept = _undominated(stale, forecast.fetches[:, options].sum(0))
    return Frontier(forecast, np.tile(options[kept, None], len(forecast.stale)), stale[kept])


def _undominated(stale: Floats, fetches: Floats) -> Ints:
    """Fetches within 0.1% count as equal. That bounds the work, and no lifetime is long for nothing."""
    order = np.lexsort((fetches, stale))
    level = np.minimum.accumulate(np.floor(np.log1p(fetches[order]) * 1000))
    return order[np.diff(level, prepend=np.inf) < 0]
