"""Keys in order, as a doubly linked list in arrays, so that every step takes constant time."""

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Ints
from freshcdn.core.compiled import use_compiled

NO_KEY = -1


def lengthened(values: ArrayLike, length: int) -> np.ndarray:
    """The same values, and then zeros."""
    old = np.asarray(values)
    new = np.zeros(length, old.dtype)
    new[: len(old)] = old
    return new


class KeyQueue:
    oldest: int
    newest: int
    links: Ints
    """At 2·key its older neighbour, and next to that its newer one."""

    def __init__(self) -> None:
        self.oldest = NO_KEY
        self.newest = NO_KEY
        self.links = np.zeros(0, np.int64)

    def reserve(self, keys: int) -> None:
        self.links = lengthened(self.links, 2 * keys)

    def older(self, key: int) -> int:
        return self.links[2 * key]

    def newer(self, key: int) -> int:
        return self.links[2 * key + 1]

    def append(self, key: int) -> None:
        self.insert_after(self.newest, key)

    def insert_after(self, older: int, key: int) -> None:
        """After `NO_KEY` is the oldest end."""
        newer = self.oldest if older == NO_KEY else self.links[2 * older + 1]
        self._join(older, key)
        self._join(key, newer)

    def remove(self, key: int) -> None:
        self._join(self.links[2 * key], self.links[2 * key + 1])

    def move_to_end(self, key: int) -> None:
        if key != self.newest:
            self.remove(key)
            self.append(key)

    def _join(self, older: int, newer: int) -> None:
        if older == NO_KEY:
            self.oldest = newer
        else:
            self.links[2 * older + 1] = newer
        if newer == NO_KEY:
            self.newest = older
        else:
            self.links[2 * newer] = older


use_compiled(globals())
