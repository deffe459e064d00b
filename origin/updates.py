"""The update log: which version each object has at any time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from freshcdn._origin.poisson import Cursor, Processes
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.streams import Stream, derived_seed
from freshcdn.core.compiled import table


class Updates(Protocol):
    def count(self, number: int, time: float) -> int:
        """An object's updates up to a time."""

    def time(self, number: int, count: int) -> float:
        """When its count-th update happens; infinity if it never does."""


def update_processes(seed: int, objects: int) -> Processes:
    return Processes(derived_seed(seed, Stream.UPDATES), table(Cursor, objects))


class PoissonUpdates:
    """Seeded updates, drawn only where someone looks."""

    def __init__(self, rates: Floats, seed: int) -> None:
        self._rates = rates
        self._processes = update_processes(seed, len(rates))

    def count(self, number: int, time: float) -> int:
        return self._processes.count(number, float(self._rates[number] * time))

    def time(self, number: int, count: int) -> float:
        rate = float(self._rates[number])
        return self._processes.time(number, count) / rate if rate else math.inf


class RecordedUpdates:
    """The writes of a trace, given in time order."""

    def __init__(self, times: Floats, numbers: Ints, objects: int) -> None:
        order = np.argsort(numbers, kind="stable")
        self.times = times[order]
        """Object by object, each from its place in `starts`."""
        self.starts = np.searchsorted(numbers[order], np.arange(objects + 1))

    def _of(self, number: int) -> Floats:
        return self.times[self.starts[number] : self.starts[number + 1]]

    def count(self, number: int, time: float) -> int:
        return int(self._of(number).searchsorted(time, side="right"))

    def time(self, number: int, count: int) -> float:
        times = self._of(number)
        return float(times[count - 1]) if count <= len(times) else math.inf


class UpdateLog:
    """Scheduled updates, and those published by hand."""

    def __init__(
        self, updates: Updates, first_version: Ints, history: Mapping[tuple[int, int], float] | None = None
    ) -> None:
        self._updates, self._history = updates, history or {}
        self._first = first_version
        self._by_hand: dict[int, list[float]] = {}

    def version(self, number: int, time: float) -> int:
        by_hand = bisect_right(self._by_hand.get(number, ()), time)
        return int(self._first[number]) + self._updates.count(number, time) + by_hand

    def publish(self, number: int, now: float) -> int:
        self._by_hand.setdefault(number, []).append(now)
        return self.version(number, now)

    def published_at(self, number: int, version: int) -> float:
        """When a version appears, unless more are published by hand before then. 0 for the starting ones."""
        count, by_hand = version - int(self._first[number]), self._by_hand.get(number, ())
        if count <= 0:
            return 0.0

        def place(index: int) -> int:
            return index + 1 + self._updates.count(number, by_hand[index])

        earlier = bisect_left(range(len(by_hand)), count, key=place)
        if earlier < len(by_hand) and place(earlier) == count:
            return by_hand[earlier]
        return self._updates.time(number, count - earlier)

    def last_modified(self, number: int, version: int) -> float | None:
        """Like `published_at`, but for a starting version it is the time before the run, if that is known."""
        if version > self._first[number]:
            return self.published_at(number, version)
        return self._history.get((number, version))


def history(start: InitialState) -> dict[tuple[int, int], float]:
    """By object and version, the times of publication before the run that the starting state knows."""
    known: dict[tuple[int, int], float] = {}
    for versions, times in (
        (start.first_version[None], start.published),
        (start.version + 1, start.outdated),
    ):
        table = np.broadcast_to(times, versions.shape)
        where = np.nonzero(~np.isnan(table))
        keys = zip(where[1].tolist(), versions[where].tolist(), strict=True)
        known.update(zip(keys, table[where].tolist(), strict=True))
    return known
