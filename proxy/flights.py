"""Coalescing: one fetch for each key, which later requests wait for."""

import asyncio
from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")

_PASS_SECONDS = 10
_MAX_PASSES = 10_000


class Flight(Generic[T]):
    """Work that several requests wait for. None of them can cancel it."""

    def __init__(self) -> None:
        self._landed = asyncio.Event()

    def land(self, result: T) -> None:
        """Release every waiter at once. Only the first result counts."""
        if not self._landed.is_set():
            self._result = result
            self._landed.set()

    @property
    def landed(self) -> bool:
        return self._landed.is_set()

    async def result(self) -> T:
        await self._landed.wait()
        return self._result


class Passes:
    """Keys whose last response could not be shared. Their requests go upstream without queueing."""

    def __init__(self) -> None:
        # Hashes keep this small whatever the keys; a collision costs only some coalescing.
        self._until: OrderedDict[int, float] = OrderedDict()

    def add(self, key: bytes, now: float) -> None:
        self.discard(key)
        self._until[hash(key)] = now + _PASS_SECONDS
        if len(self._until) > _MAX_PASSES:
            self._until.popitem(last=False)

    def discard(self, key: bytes) -> None:
        self._until.pop(hash(key), None)

    def holds(self, key: bytes, now: float) -> bool:
        return now < self._until.get(hash(key), 0)
