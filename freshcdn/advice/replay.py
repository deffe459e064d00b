"""Replays a history through one unlimited cache, once for each of many lifetimes.

It counts what the simulator's `fixed-ttl` counts, but by route and block of time, which the choice needs.
"""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.advice.history import BLOCKS, LATER, History
from freshcdn.simulator.many_lifetimes import count_replays


@dataclass(frozen=True, eq=False)
class Replay:
    reads: Floats
    """By group and block."""
    fetches: Floats
    """By group, lifetime and block."""
    stale: Floats
    """Likewise."""
    hit_age: Floats
    """By group and lifetime, as are the rest: the summed age of the copies at the earlier part's hits."""
    expected: Floats
    """How many of those hits are stale on average, if URLs change at random at the given rates."""
    variance: Floats
    """Of that number."""


def replay(
    history: History, group: Ints, groups: int, lifetimes: Ints, stated: Floats, rate: Floats | None = None
) -> Replay:
    """`group` is −1 for a URL to leave out. Where `stated` is not NaN, that rate replaces its changes."""
    reads = np.zeros((groups, BLOCKS))
    fetches, stale = np.zeros((2, groups, len(lifetimes), BLOCKS))
    hit_age, expected, variance = np.zeros((3, groups, len(lifetimes)))
    rate = np.zeros(len(group)) if rate is None else rate
    first, block, version, group = (
        np.require(whole, np.int64, ["C", "W"])
        for whole in (history.first, history.block, history.version, group)
    )
    time, stated, rate = (np.require(real, float, ["C", "W"]) for real in (history.time, stated, rate))
    count_replays(
        (first, time, block, version, history.split, LATER.start),
        (group, stated, rate),
        lifetimes.astype(float),
        (reads, fetches, stale, hit_age, expected, variance),
    )
    return Replay(reads, fetches, stale, hit_age, expected, variance)


def purged(history: History, stated: Floats) -> tuple[float, float]:
    """The later part's fetches and purges, if copies are kept for ever and each change purges its URL."""
    url, known = history.url, np.isnan(stated)
    gap = np.diff(history.time, prepend=0).clip(0)
    changed = np.where(known[url], np.diff(history.version, prepend=0) > 0, -np.expm1(-stated[url] * gap))
    changed[np.diff(url, prepend=-1) > 0] = 1
    purges = np.count_nonzero(known[history.change_url] & (history.change_time >= history.split))
    watched = history.duration - np.maximum(history.watched_from, history.split)
    return changed[history.block >= LATER.start].sum(), purges + np.nansum(stated * watched)
