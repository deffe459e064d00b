"""The range in which the stale share of a next period will lie, if that is as long as the log.

The share is a sum of rare losses, so it is taken to follow a gamma law: never negative, and with a long upper
tail. Its relative variance has two parts. One is chance: which pages change, and when. The other is drift:
where people edit in bursts, the next period may differ from the log as much as the log's own stretches do.
"""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.advice.history import BLOCKS, EARLIER, LATER, History
from freshcdn.advice.lifetimes.forecast import Forecast
from freshcdn.advice.units import DAY

_ONE_IN_TWENTY = 1.645
_MOST_VARIANCE = 2
"""Beyond this a gamma law's 95th percentile hardly grows, and then falls: more doubt would look like less."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Of each of several choices of a lifetime for every route."""

    mean: Floats
    replayed: Floats
    """What the replay alone gave. The mean also allows for changes that did not happen to come."""
    variance: Floats
    """Relative to the square of the mean."""
    drift: Floats

    def high(self, deviations: Floats | float = _ONE_IN_TWENTY) -> Floats:
        return np.minimum(1, self.mean * self._quantile(deviations))

    def low(self) -> Floats:
        """Work that comes in bursts can also stop altogether."""
        return self.replayed * self._quantile(-_ONE_IN_TWENTY) * (1 - 2 * self.drift).clip(0)

    def _quantile(self, deviations: Floats | float) -> Floats:
        """By Wilson and Hilferty's rule, that the cube root of a gamma variable is nearly normal."""
        return (1 - self.variance / 9 + deviations * np.sqrt(self.variance) / 3).clip(0) ** 3


class Forecaster:
    """Gives outlooks from the earlier part of a log, or from the whole of it."""

    def __init__(self, forecast: Forecast, history: History, route: Ints, *, whole: bool) -> None:
        self.forecast, self._whole = forecast, whole
        self._blocks, end = (BLOCKS, history.duration) if whole else (EARLIER.stop, history.split)
        self._unevenness = _unevenness(history, route, len(forecast.stale), end)
        self._changes = np.count_nonzero(history.change_time < end) + forecast.stated_rate * end

    def outlook(self, choices: Ints) -> Outlook:
        """`choices` has a row for each, with a column of the forecast for every route."""
        forecast, chosen = self.forecast, (np.arange(choices.shape[1]), choices)
        replayed, all_reads = forecast.replay.stale[chosen], forecast.replay.reads.sum(0)
        by_route = forecast.stale[chosen] + self._whole * replayed[..., LATER].sum(-1)
        stale, reads = replayed.sum(1)[:, : self._blocks], all_reads[: self._blocks]
        total, share = by_route.sum(1), stale.sum(1) / reads.sum()

        # Per read: the larger of what changes at random times would cause, and what the blocks differ by.
        observed = np.square(stale - np.outer(share, reads)).sum(1) / reads.sum() / (1 - 1 / len(reads))
        per_read = np.maximum(observed, forecast.variance[chosen].sum(1) / all_reads[EARLIER].sum())
        # Chance is in the log, from which the mean is taken, and again in the next period.
        mean, both = total / reads.sum(), 1 + reads.sum() / all_reads.sum()
        chance = np.maximum(per_read / reads.sum() / mean.clip(1e-12) ** 2, 1 / (self._changes + 1)) * both
        drift = by_route @ self._unevenness / total.clip(1e-12)
        return Outlook(mean, share, np.minimum(chance + drift**2, _MOST_VARIANCE), drift)


def _unevenness(history: History, route: Ints, routes: int, end: float) -> Floats:
    """By route: the coefficient of variation of its rate of change over time, beyond what chance explains."""
    # Whole days, where the log has two, do not take office hours for a burst.
    stretch = DAY * max(1, end / BLOCKS // DAY) if end >= 2 * DAY else end / BLOCKS
    ends = end - stretch * np.arange(int(end / stretch + 1e-9))
    back = (end - history.change_time) // stretch
    inside = (history.change_time < end) & (back < len(ends))
    cells = route[history.change_url[inside]] * len(ends) + back[inside].astype(int)
    changes = np.bincount(cells, minlength=routes * len(ends)).reshape(routes, -1)
    watched = np.column_stack(
        [np.bincount(route, (each - history.watched_from).clip(0, stretch), routes) for each in ends]
    )
    expected = watched * (changes.sum(1) / watched.sum(1).clip(1e-9))[:, None]
    # Pearson's statistic, less its mean and two standard deviations.
    freedom = len(ends) - 1
    excess = (np.square(changes - expected) / expected.clip(1e-9)).sum(1) - freedom - np.sqrt(8 * freedom)
    return np.sqrt(excess.clip(0) / changes.sum(1).clip(1) * len(ends) / freedom)
