"""Seeded streams. Any process that asks for the same stream gets the same numbers."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from freshcdn._policies.interface.model import Ints, Popularity


class Stream(IntEnum):
    REQUESTS = 1
    UPDATES = 2
    LINK = 3
    CHECKS = 4
    MODES = 5
    DOWNLOADS = 6
    START = 7
    BURN_IN = 8
    REPLICATIONS = 9
    SURGES = 10


def generator(seed: int, stream: Stream, part: int = 0) -> np.random.Generator:
    return np.random.default_rng([stream, part, seed])


def derived_seed(seed: int, stream: Stream, part: int = 0) -> int:
    return int(generator(seed, stream, part).integers(2**63))


def check_times(seed: int, edge: int, rate: float) -> Iterator[float]:
    """The endless Poisson times at which one edge checks its copies."""
    rng = generator(seed, Stream.CHECKS, edge)
    now = 0.0
    while rate > 0:
        now += rng.exponential(1 / rate)
        yield now


class Modes:
    """Every object's popularity mode, a slot at a time, from the stationary distribution."""

    def __init__(self, popularity: Popularity, objects: int, seed: int) -> None:
        self._rng = generator(seed, Stream.MODES)
        self._steps = popularity.matrix.cumsum(axis=1)[:, :-1]
        self._next = np.searchsorted(popularity.stationary.cumsum()[:-1], self._rng.random(objects))

    def step(self) -> Ints:
        """The modes of the coming slot."""
        modes = self._next
        self._next = (self._rng.random(len(modes))[:, None] >= self._steps[modes]).sum(axis=1)
        return modes
