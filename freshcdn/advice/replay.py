"""Replays a history through one unlimited cache, once for each of many lifetimes.

It counts what the simulator's `fixed-ttl` counts, but by route and block of time, which the choice needs.
"""

import math
from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn._policies.runtime.jit import cached_jit
from freshcdn.advice.history import BLOCKS, LATER, History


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
    _replay(
        (history.first, history.time, history.block, history.version, history.split),
        (group, stated, np.zeros(len(group)) if rate is None else rate),
        lifetimes.astype(float),
        (reads, fetches, stale, hit_age, expected, variance),
    )
    return Replay(reads, fetches, stale, hit_age, expected, variance)


_FIRST_LATER = LATER.start


@cached_jit()
def _replay(events: tuple, urls: tuple, lifetimes: Floats, counts: tuple) -> None:
    first, time, block, version, split = events
    group, stated, rate = urls
    reads, fetches, stale, hit_age, expected, variance = counts
    for url in range(len(group)):
        row = group[url]
        if row < 0:
            continue
        for read in range(first[url], first[url + 1]):
            reads[row, block[read]] += 1
        for column in range(len(lifetimes)):
            fetched_at, held, hits, ages = -math.inf, 0, 0, 0.0
            for read in range(first[url], first[url + 1]):
                age = time[read] - fetched_at
                if age >= lifetimes[column]:
                    fetched_at, held = time[read], version[read]
                    fetches[row, column, block[read]] += 1
                    continue
                if not math.isnan(stated[url]):
                    stale[row, column, block[read]] -= math.expm1(-stated[url] * age)
                elif version[read] > held:
                    stale[row, column, block[read]] += 1
                if block[read] < _FIRST_LATER:
                    hits, ages = hits + 1, ages + age
            hit_age[row, column] += ages
            if ages * rate[url] > 0:
                # Ages are taken as spread evenly from 0 to twice their mean.
                most = 2 * rate[url] * ages / hits
                mean = hits * max(0.0, 1 + math.expm1(-most) / most)
                expected[row, column] += mean
                # Each of the rate·split changes spoils a uniform part of one copy's hits.
                variance[row, column] += mean + 4 / 3 * mean**2 / (rate[url] * split)


def purged(history: History, stated: Floats) -> tuple[float, float]:
    """The later part's fetches and purges, if copies are kept for ever and each change purges its URL."""
    url, known = history.url, np.isnan(stated)
    gap = np.diff(history.time, prepend=0).clip(0)
    changed = np.where(known[url], np.diff(history.version, prepend=0) > 0, -np.expm1(-stated[url] * gap))
    changed[np.diff(url, prepend=-1) > 0] = 1
    purges = np.count_nonzero(known[history.change_url] & (history.change_time >= history.split))
    watched = history.duration - np.maximum(history.watched_from, history.split)
    return changed[history.block >= LATER.start].sum(), purges + np.nansum(stated * watched)
