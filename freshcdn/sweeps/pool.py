"""Answers points on all cores.

The workers are fresh interpreters under a Supervisor. Those of multiprocessing would run the caller's
script again, import from the working directory, and outlive a parent that was killed.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import cast

from freshcdn.core.errors import InputError
from freshcdn.results.records import Row
from freshcdn.scenario.plugins import packed
from freshcdn.sweeps.point import Point, answer
from freshcdn.testbed.processes.children import PYTHON, Child, Supervisor

MAX_WORKERS = 256


def worker_count(asked: int | None) -> int:
    if asked is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, MAX_WORKERS)
    if not isinstance(asked, int) or not 1 <= asked <= MAX_WORKERS:
        raise InputError(f"workers = {asked!r}: it must be a whole number from 1 to {MAX_WORKERS}")
    return asked


class Pool(ExitStack):
    """Workers start when there is work for them, and stop at the end of the `with` block."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self._most = workers
        self._workers: dict[Connection, Child] = {}

    def answers(self, points: Sequence[Point]) -> Iterator[tuple[int, list[Row]]]:
        """Each point's position and rows, as they finish."""
        if min(self._most, len(points)) <= 1:
            yield from enumerate(map(answer, points))
            return
        self._start(min(self._most, len(points)))
        waiting, busy, idle = enumerate(points), {}, list(self._workers)
        while True:
            for worker, (position, point) in zip(idle, waiting, strict=False):
                busy[worker] = position
                with suppress(OSError):  # a dead worker is reported when its answer is read
                    worker.send_bytes(packed(tuple(point), (each.name for each in point.scenario.policy)))
            if not busy:
                return
            idle = cast(list[Connection], wait(list(busy)))
            for worker in idle:
                yield busy.pop(worker), self._receive(worker)

    def _start(self, count: int) -> None:
        if not self._workers:
            self._supervisor = self.enter_context(Supervisor())
        while len(self._workers) < count:
            ours, theirs = Pipe()
            self.enter_context(ours)
            with theirs:
                command = [*PYTHON, "-m", "freshcdn.sweeps.point", str(theirs.fileno())]
                name = f"sweep worker {len(self._workers) + 1}"
                self._workers[ours] = self._supervisor.start(name, command, descriptors=[theirs.fileno()])

    def _receive(self, worker: Connection) -> list[Row]:
        try:
            reply = worker.recv()
        except (EOFError, OSError):
            self._workers[worker].process.wait()
            raise self._workers[worker].failure() from None
        if isinstance(reply, Exception):
            raise reply
        return list(reply)
