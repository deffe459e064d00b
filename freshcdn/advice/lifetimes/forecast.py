"""How many stale responses each route's lifetimes would cause, and how far that figure may be off."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.advice.history import BLOCKS, EARLIER, LATER, History
from freshcdn.advice.replay import Replay, replay
from freshcdn.advice.units import DAY

_BORROWED_CHANGES = 2
"""A URL's rate leans on its route's as much as on this many changes of its own."""
_MOMENTS = 1000
"""Changes within the same thousandth of the earlier part count as one occasion, such as one release."""


@dataclass(frozen=True, eq=False)
class Forecast:
    replay: Replay
    fetches: Floats
    """By route and lifetime, in the earlier part."""
    stale: Floats
    """Likewise: those of the replay, or more where it may have been lucky."""
    variance: Floats
    """Of that number, if changes come at random."""
    burst: Floats
    """By route: the factor on its rate in a burst twice as large as any seen, or 1 if it had none."""

    def spread(self, choice: Ints, blocks: slice) -> float:
        """The standard error with which `blocks` predict the stale share of a period like the later part.

        It is the larger of what random changes would cause, and what the blocks differ by.
        """
        chosen, reads = (np.arange(len(choice)), choice), self.replay.reads.sum(0)
        stale, seen = self.replay.stale[chosen].sum(0)[blocks], reads[blocks]
        observed = np.square(stale - seen * stale.sum() / seen.sum()).sum() * len(seen) / (len(seen) - 1)
        per_read = max(observed / seen.sum(), self.variance[chosen].sum() / reads[EARLIER].sum())
        return float(np.sqrt(per_read * (1 / seen.sum() + 1 / reads[LATER].sum())))

    def highest_share(self, choice: Ints) -> float:
        """From the whole log: the stale share that one such period in twenty would exceed, or a burst bring.

        Bursts have a heavier tail than a standard error shows.
        """
        chosen = np.arange(len(choice)), choice
        shares = (self.stale[chosen] + self.replay.stale[chosen][:, LATER].sum(1)) / self.replay.reads.sum()
        return min(1, max(shares.sum() + 1.65 * self.spread(choice, slice(0, BLOCKS)), shares @ self.burst))


def forecast(history: History, route: Ints, routes: int, lifetimes: Ints, stated: Floats) -> Forecast:
    changes, watched = history.changes_until(history.split)
    # One change more than was seen, so that having seen none never counts as proof that none will come.
    pooled = (np.bincount(route, changes, routes) + 1) / np.bincount(route, watched, routes).clip(1e-6)
    rate = (changes + _BORROWED_CHANGES) / (watched + _BORROWED_CHANGES / pooled[route])
    done = replay(history, route, routes, lifetimes, stated, np.where(np.isnan(stated), rate, stated))

    replayed = done.stale[..., EARLIER].sum(-1)
    inside = (history.change_time >= 0) & (history.change_time < history.split)
    changed = np.zeros((routes, _MOMENTS + 1), bool)
    moment = history.change_time[inside] / history.split * _MOMENTS
    changed[route[history.change_url[inside]], moment.astype(int)] = True
    luck = np.maximum(np.sqrt(done.variance), done.expected / np.sqrt(changed.sum(1).clip(1))[:, None])
    # The replay knows what rates do not, such as that pages change while they are new and popular. So it
    # stands, unless the rates predict more by a margin that luck explains.
    stale = done.expected.clip(replayed, replayed + 2 * luck)
    # The one imagined change of a route that had none is in its mean already.
    variance = done.variance * (np.bincount(route, changes + ~np.isnan(stated), routes) > 0)[:, None]
    return Forecast(
        done, done.fetches[..., EARLIER].sum(-1), stale, variance, _bursts(history, route, routes)
    )


def _bursts(history: History, route: Ints, routes: int) -> Floats:
    # A spell of at least a day, where the log allows, does not take office hours for a burst.
    spell = max(history.duration / BLOCKS, min(DAY, history.duration / 3))
    bursts, of_route = np.ones(routes), route[history.change_url]
    for each in np.unique(of_route):
        times = np.sort(history.change_time[of_route == each])
        usual = max(1, int(np.count_nonzero(times >= 0))) * spell / history.duration
        most = (np.searchsorted(times, times + spell) - np.arange(len(times))).max()
        bursts[each] += 2 * max(0, most - usual - 3 * np.sqrt(usual) - 1) / usual
    return bursts
