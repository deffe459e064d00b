"""How many stale responses each route's lifetimes would cause, and how far that figure may be off."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.advice.history import EARLIER, History
from freshcdn.advice.replay import Replay, replay

ALWAYS = 1e9
"""The rate of change of a URL that nothing is known of. Every hit on it then counts as stale."""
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
    stated_rate: float
    """The changes a second, over all URLs, that the user has vouched for."""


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
    stated_rate = stated[stated < ALWAYS].sum()
    return Forecast(done, done.fetches[..., EARLIER].sum(-1), stale, variance, float(stated_rate))
