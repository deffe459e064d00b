"""Plays a history once for each of many lifetimes. `advice/replay.py` describes the arguments."""

import math

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.core.compiled import Floats2D, Floats3D, heed_signals, use_compiled


def count_replays(events: tuple, urls: tuple, lifetimes: Floats, counts: tuple) -> None:
    first: Ints = events[0]
    time: Floats = events[1]
    block: Ints = events[2]
    version: Ints = events[3]
    split: float = events[4]
    first_later: int = events[5]
    group: Ints = urls[0]
    stated: Floats = urls[1]
    rate: Floats = urls[2]
    reads: Floats2D = counts[0]
    fetches: Floats3D = counts[1]
    stale: Floats3D = counts[2]
    hit_age: Floats2D = counts[3]
    expected: Floats2D = counts[4]
    variance: Floats2D = counts[5]
    for url in range(len(group)):
        heed_signals()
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
                if block[read] < first_later:
                    hits, ages = hits + 1, ages + age
            hit_age[row, column] += ages
            if ages * rate[url] > 0:
                # Ages are taken as spread evenly from 0 to twice their mean.
                most = 2 * rate[url] * ages / hits
                mean = hits * max(0.0, 1 + math.expm1(-most) / most)
                expected[row, column] += mean
                # Each of the rate·split changes spoils a uniform part of one copy's hits.
                variance[row, column] += mean + 4 / 3 * (mean * mean) / (rate[url] * split)


use_compiled(globals())
