"""Sends a schedule open-loop, and notes what each response really carried."""

import math
from collections.abc import Iterable, Sequence
from time import monotonic

import gevent
import numpy as np

from freshcdn._loadgen.connection import Request, Target
from freshcdn._loadgen.protocol import LoadConfig
from freshcdn._policies.runtime.timing import Timebase
from freshcdn.core import wire
from freshcdn.core.observations import FIRST_ERROR, OBSERVATION, Observed

MAX_IN_FLIGHT = 2000
"""Beyond this, requests wait their turn, which shows as lag."""
_BURST = 32
"""The most requests sent before responses get a turn."""
_OVERTIME = 5.0
"""Wall seconds past the end at which a generator that is behind gives up."""


class Sender:
    def __init__(self, urls: Sequence[str], config: LoadConfig, timebase: Timebase) -> None:
        self.timebase = timebase
        self._config = config
        self._targets = [Target(url, config.path, self._finish) for url in urls]
        self._in_flight = 0
        self._body_bytes = [0] * len(Observed)
        self._newest: dict[tuple[int, int], int] = {}
        self._observations: list[tuple[float, float, float, float, int, int, int, bool, int]] = []

    def send(self, schedule: Iterable[np.ndarray]) -> None:
        """Return when the schedule is over and every request is answered or given up."""
        deadline = self.timebase.local(self._config.end) + _OVERTIME
        for chunk in schedule:
            for start in range(0, len(chunk), _BURST):
                self._send_burst(chunk[start : start + _BURST].tolist(), deadline)
            if monotonic() > deadline:
                break
        while self._in_flight or monotonic() < self.timebase.local(self._config.end):
            gevent.sleep(0.005)

    def _send_burst(self, rows: list[tuple[float, int, int, int]], deadline: float) -> None:
        (zero, speed), targets, newest, rested = self.timebase, self._targets, self._newest, False
        for model_time, number, edge, size in rows:
            due = zero + model_time / speed
            while (now := monotonic()) < due or self._in_flight >= MAX_IN_FLIGHT:
                gevent.sleep(due - now if now < due else 0.001)
                rested = True
            if now > deadline:
                return
            edge %= len(targets)
            self._in_flight += 1
            targets[edge].send(
                (model_time, now - due, number, edge, size, newest.get((edge, number), 0), due)
            )
        if not rested:
            gevent.sleep(1e-9)  # sleep(0) would not poll the sockets

    def _finish(self, request: Request, outcome: Observed, waited: float, body: bytes) -> None:
        model_time, lag, number, edge, size, newest, due = request
        self._in_flight -= 1
        version = 0
        if outcome < FIRST_ERROR:
            version = wire.version_in(body, number, size)
            if not version or not 0 <= waited < math.inf:
                outcome, waited = Observed.CORRUPT, 0.0
            elif version > newest and version > self._newest.get((edge, number), 0):
                self._newest[edge, number] = version
        self._body_bytes[outcome] += len(body)
        latency = monotonic() - due
        self._observations.append(
            (model_time, lag, latency, waited, number, version, outcome, 0 < version < newest, edge)
        )

    def collect(self) -> np.ndarray:
        """The observations since the last call. Requests that have waited too long are given up first."""
        for target in self._targets:
            target.give_up(monotonic() - self._config.timeout)
        observations, self._observations = self._observations, []
        return np.array(observations, OBSERVATION)

    def collect_body_bytes(self) -> list[int]:
        """Received since the last call, by outcome."""
        received, self._body_bytes = self._body_bytes, [0] * len(Observed)
        return received

    def close(self) -> None:
        for target in self._targets:
            target.close()
