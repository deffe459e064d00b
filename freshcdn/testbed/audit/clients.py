"""The audit of other clients than the scheduled load, who come and go as they please."""

import math
from collections import deque

import numpy as np

from freshcdn._origin.transfer import Transfer
from freshcdn._policies.interface.model import Floats, Model
from freshcdn.testbed.audit.audit import OWED_TO_A_REQUEST, Audit
from freshcdn.testbed.audit.fit import Traffic
from freshcdn.testbed.audit.scoring import Scored

IDLE_SECONDS, _IDLE_GAPS = 3.0, 10
"""A silence is idle time once it lasts so many wall seconds, and so many of the mean gaps before it."""
_IN_TRANSIT_SECONDS = 3.0
"""How long a report may take to come."""


class ClientsAudit(Audit):
    """Scores the time from the first request to the last, less any idle spells between."""

    def __init__(self, model: Model, speed: float) -> None:
        super().__init__(model, speed, 0.0, None)
        self.traffic = Traffic(model)
        self._last = -math.inf
        """The model time of the latest request."""
        self._span = 0.0
        self._unasked: deque[tuple[Transfer, int, float]] = deque()

    def elapsed(self, now: float) -> float:
        """At least a wall second, since a cost per second means nothing over an instant."""
        return max(self._span, self.speed) if self.at_edge else 0.0

    def _idle_after(self) -> float:
        return max(IDLE_SECONDS * self.speed, _IDLE_GAPS * self._span / max(self.at_edge, 1))

    def transfer(self, kind: Transfer, number: int, now: float) -> None:
        """A push or a check waits for a later request, which shows that its time was not idle."""
        if kind in OWED_TO_A_REQUEST:
            return super().transfer(kind, number, self._span)
        self._unasked.append((kind, number, now))
        recent = now - _IN_TRANSIT_SECONDS * self.speed
        if recent > self._last + self._idle_after():
            while self._unasked[0][2] < recent:
                self._unasked.popleft()

    def _scored_times(self, scored: Scored) -> Floats:
        due = scored.seen["due"]
        first, last = float(due.min()), float(due.max())
        resumed = -math.inf
        if first - self._last > self._idle_after():
            # The silence counts as an ordinary gap. The first ones teach what is ordinary for a slow client.
            known = self.at_edge >= _IDLE_GAPS or not self.at_edge
            self._span += self._span / max(self.at_edge, 1) if known else self._idle_after()
            self._last = resumed = first
        skipped = self._last - self._span
        self._last = max(self._last, last)
        self._span = self._last - skipped
        while self._unasked and self._unasked[0][2] <= self._last:
            kind, number, time = self._unasked.popleft()
            if time >= resumed:
                super().transfer(kind, number, max(time - skipped, 0))
        times = np.maximum(due - skipped, 0)
        self.traffic.add(times, scored.seen["number"], scored.seen["edge"])
        return times
