"""How many stale responses each route's lifetimes would cause, and how far that figure may be off."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.advice.history import BLOCKS, EARLIER, LATER, History
from freshcdn.advice.replay import Replay, replay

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

    def spread(self, choice: Ints, blocks: slice) -> float:
        """The standard error with which `blocks` predict the stale share of a period like the later part.

        It is the larger of what random changes would cause, and what the blocks differ by.
        """
        chosen, reads = (np.arange(len(choice)), choice), self.replay.reads.sum(0)
        stale, seen = self.replay.stale[chosen].sum(0)[blocks], reads[blocks]
        observed = np.square(stale - seen * stale.sum() / seen.sum()).sum() * len(seen) / (len(seen) - 1)
        per_read = max(observed / seen.sum(), self.replay.variance[chosen].sum() / reads[EARLIER].sum())
        return float(np.sqrt(per_read * (1 / seen.sum() + 1 / reads[LATER].sum())))

    def highest_share(self, choice: Ints) -> float:
        """From the whole log: the stale share that about one such period in twenty would exceed."""
        chosen = np.arange(len(choice)), choice
        stale = self.stale[chosen].sum() + self.replay.stale[chosen][:, LATER].sum()
        return min(1, stale / self.replay.reads.sum() + 1.8 * self.spread(choice, slice(0, BLOCKS)))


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
    return Forecast(
        done, done.fetches[..., EARLIER].sum(-1), done.expected.clip(replayed, replayed + 2 * luck)
    )
