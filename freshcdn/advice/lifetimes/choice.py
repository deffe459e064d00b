"""Picks each route's lifetime: the fewest fetches for a number of stale responses."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.advice.lifetimes.outlook import Forecaster, Outlook

_LEAST_AIM = 0.15
"""However uncertain the forecast, this much of the target is used. Beyond that a warning serves better."""
_SPREADS, _MARGINS = (0.15, 0.3), (1.5, 1.9)
"""The standard deviations to stay under the target by, at two relative spreads. The later part will move the
range, and should not break it. For a narrow range, the caution in the forecast's mean is room enough."""


@dataclass(frozen=True, eq=False)
class Frontier:
    """Choices of a lifetime for every route, by rising staleness and falling fetches."""

    choices: Ints
    outlook: Outlook

    def within(self, target: float) -> Ints:
        """The choice with the fewest fetches whose range, as the earlier part shows it, keeps `target`."""
        margin = np.interp(np.sqrt(self.outlook.variance), _SPREADS, _MARGINS)
        keeps = (self.outlook.high(margin) <= target) | (self.outlook.mean <= _LEAST_AIM * target)
        return self.choices[np.flatnonzero(keeps).max(initial=0)]


def by_route(earlier: Forecaster, allowed: Bools) -> Frontier:
    """A knapsack with one item from each route, solved by keeping the undominated sums route by route."""
    forecast = earlier.forecast
    choices, stale, fetches = np.zeros((1, 0), int), np.zeros(1), np.zeros(1)
    for route, usable in enumerate(allowed):
        options = np.flatnonzero(usable)
        stale = np.add.outer(stale, forecast.stale[route, options]).ravel()
        fetches = np.add.outer(fetches, forecast.fetches[route, options]).ravel()
        kept = _undominated(stale, fetches)
        choices = np.column_stack([choices[kept // len(options)], options[kept % len(options)]])
        stale, fetches = stale[kept], fetches[kept]
    return Frontier(choices, earlier.outlook(choices))


def single(earlier: Forecaster, allowed: Bools) -> Frontier:
    """The choices that give all routes the same lifetime."""
    forecast, options = earlier.forecast, np.flatnonzero(allowed)
    stale = forecast.stale[:, options].sum(0)
    kept = _undominated(stale, forecast.fetches[:, options].sum(0))
    choices = np.tile(options[kept, None], len(forecast.stale))
    return Frontier(choices, earlier.outlook(choices))


def _undominated(stale: Floats, fetches: Floats) -> Ints:
    """Fetches within 0.1% count as equal. That bounds the work, and no lifetime is long for nothing."""
    order = np.lexsort((fetches, stale))
    level = np.minimum.accumulate(np.floor(np.log1p(fetches[order]) * 1000))
    return order[np.diff(level, prepend=np.inf) < 0]
