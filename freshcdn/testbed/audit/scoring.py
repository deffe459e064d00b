"""Joins observations with the update log: how far behind each response was."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from freshcdn._origin.updates import UpdateLog
from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.core.observations import FIRST_ERROR

_CROWD = 12
"""With so many requests for one object, its updates are quicker to look up than its version at each."""


class Scored(NamedTuple):
    seen: np.ndarray
    sent: Floats
    """The model time at which each was really sent."""
    ages: Ints
    stale_seconds: Floats
    """Since the version after the one served was published."""
    at_edge: bool

    def only(self, chosen: Bools) -> "Scored":
        if chosen.all():
            return self
        seen, sent, ages, seconds = (column.compress(chosen) for column in self[:-1])
        return Scored(seen, sent, ages, seconds, self.at_edge)


def score(log: UpdateLog, seen: np.ndarray, speed: float, *, at_edge: bool = False) -> Scored:
    numbers, versions, sent = seen["number"], seen["version"], seen["due"] + seen["lag"] * speed
    behind = _published(log, numbers, sent) - versions
    ages = np.where(seen["outcome"] < FIRST_ERROR, np.maximum(behind, 0), 0)
    stale, seconds = ages > 0, np.zeros(len(seen))
    outdated = _once_each(lambda *copy: log.last_modified(*copy) or 0.0, numbers[stale], versions[stale] + 1)
    seconds[stale] = np.maximum(sent[stale] - outdated, 0)
    return Scored(seen, sent, ages, seconds, at_edge)


def _published(log: UpdateLog, numbers: Ints, times: Floats) -> Ints:
    published, order = np.zeros(len(numbers), np.int64), np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1, append=-1))
    for group in np.flatnonzero(np.diff(starts) >= _CROWD).tolist():
        places = order[starts[group] : starts[group + 1]]
        number, when = int(numbers[places[0]]), times[places]
        first, last = log.version(number, when.min()), log.version(number, when.max())
        if last - first < len(places):
            updates = [log.published_at(number, version + 1) for version in range(first, last)]
            published[places] = first + np.searchsorted(updates, when, side="right")
    rest = np.flatnonzero(published == 0)
    published[rest] = list(map(log.version, numbers[rest].tolist(), times[rest].tolist()))
    return published


def _once_each(look_up: Callable[[int, int], float], numbers: Ints, versions: Ints) -> Floats:
    order = np.lexsort((versions, numbers))
    numbers, versions = numbers[order], versions[order]
    opens = (np.diff(numbers, prepend=-1) != 0) | (np.diff(versions, prepend=-1) != 0)
    found, values = np.empty(len(order)), map(look_up, numbers[opens].tolist(), versions[opens].tolist())
    found[order] = np.fromiter(values, float)[opens.cumsum() - 1]
    return found
