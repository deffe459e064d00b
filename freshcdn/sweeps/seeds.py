"""A sweep that is repeated over seeds: each point's figures as means, with an interval for the mean cost."""

import math
from statistics import fmean, stdev

from freshcdn.core.errors import InputError
from freshcdn.results.intervals import interval, student_t
from freshcdn.sweeps.rows import METRICS, FlatRow, value_text
from freshcdn.sweeps.values import MAX_POINTS


def check_seeds(seeds: int, vary: dict[str, list[object]]) -> None:
    most = MAX_POINTS // math.prod(map(len, vary.values()))
    if not isinstance(seeds, int) or not 1 <= seeds <= most:
        raise InputError(
            f"seeds = {seeds!r}: it must be a whole number from 1 to {most:,} for this many points"
        )
    if seeds > 1 and "seed" in map(str.lower, vary):
        raise InputError("a sweep that repeats over seeds cannot also vary seed")


def over_seeds(rows: list[FlatRow], keys: list[str]) -> list[FlatRow]:
    """One row for each point, policy and answer."""
    groups: dict[tuple[str, ...], list[FlatRow]] = {}
    for row in rows:
        groups.setdefault(tuple(value_text(row[key]) for key in (*keys, "label", "answer")), []).append(row)
    return [_mean(group) for group in groups.values()]


def _mean(rows: list[FlatRow]) -> FlatRow:
    """A mean is valid only if every run in it is."""
    mean = dict(next((row for row in rows if row["valid"] is False), rows[0]))
    del mean["seed"]
    for metric in METRICS:
        values = [row[metric] for row in rows]
        if len(set(values)) > 1:
            mean[metric] = None if None in values else fmean(values)
    if len(rows) > 1 and mean["answer"] != "theory" and mean["cost"] is not None:
        half = student_t(len(rows) - 1, 0.95) * stdev(row["cost"] for row in rows) / math.sqrt(len(rows))
        mean["cost_low"], mean["cost_high"] = interval(mean["cost"], half) or (None, None)
    return mean
