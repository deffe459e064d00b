"""Finds the responses that a confirmed purge should have prevented."""

from collections import defaultdict, deque

import numpy as np

from freshcdn._origin.purges import SentPurge
from freshcdn._origin.slow_link import SlowLink
from freshcdn.core.observations import FIRST_ERROR
from freshcdn.results.records import Purges, StaleAfterPurge
from freshcdn.testbed.audit.validity import LATE_SECONDS

EXAMPLES = 3
_REPORTED_WITHIN = 120
"""Wall seconds. A purge older than this is needed only if it is the last of its object."""


class PurgeAudit:
    """Scores the model times from `begin`. Purges before then count against later responses."""

    def __init__(self, link: SlowLink, path: str, speed: float, begin: float) -> None:
        self._link, self._path, self._speed, self._begin = link, path, speed, begin
        self._confirmed: defaultdict[int, deque[SentPurge]] = defaultdict(deque)
        """For each object, in the order of both their answers and their versions."""
        self._sent = self._failed = self._late = self._stale_after = 0
        self._first_failure: str | None = None
        self._examples: dict[tuple[int, int], StaleAfterPurge] = {}

    def purged(self, purge: SentPurge) -> None:
        if purge.updated >= self._begin:
            self._sent += 1
            self._failed += purge.failure is not None
            self._late += purge.sent - purge.updated > LATE_SECONDS * self._speed
            self._first_failure = self._first_failure or purge.failure
        confirmed = self._confirmed[purge.number]
        if purge.failure is None and not (confirmed and confirmed[-1].version > purge.version):
            confirmed.append(purge)
            while (
                len(confirmed) > 1 and confirmed[1].answered < purge.answered - _REPORTED_WITHIN * self._speed
            ):
                confirmed.popleft()

    def observe(self, observations: np.ndarray) -> None:
        seen = observations[(observations["due"] >= self._begin) & (observations["outcome"] < FIRST_ERROR)]
        for due, lag, latency, number, version in seen[
            ["due", "lag", "latency", "number", "version"]
        ].tolist():
            # The lag is read before the request is written, so a doubt about the order favours the cache.
            sent, purge = due + lag * self._speed, self._first_against(number, version)
            if purge and purge.answered < sent:
                self._stale_after += 1
                self._note(purge, version, sent, due + latency * self._speed)

    def _first_against(self, number: int, version: int) -> SentPurge | None:
        first = None
        for purge in reversed(self._confirmed.get(number, ())):
            if purge.version <= version:
                break
            first = purge
        return first

    def _note(self, purge: SentPurge, version: int, sent: float, received: float) -> None:
        """Keep the earliest few, and of one old copy only its first response."""
        examples, copy, requested = self._examples, (purge.number, version), self._wall(sent)
        rival = copy if copy in examples else None
        if rival is None and len(examples) == EXAMPLES:
            rival = max(examples, key=lambda each: examples[each]["requested"])
        if rival:
            if examples[rival]["requested"] <= requested:
                return
            del examples[rival]
        fetch = self._link.last_fetch(purge.number, version, received)
        examples[copy] = StaleAfterPurge(
            path=f"{self._path}{purge.number}",
            version=version,
            fetch_began=self._wall(fetch.began) if fetch else None,
            fetch_ended=self._wall(fetch.ended) if fetch else None,
            new_version=purge.version,
            updated=self._wall(purge.updated),
            purge_sent=self._wall(purge.sent),
            purge_confirmed=self._wall(purge.answered),
            purge_statuses=list(purge.statuses),
            requested=requested,
            answered=self._wall(received),
        )

    def _wall(self, time: float) -> float:
        return (time - self._begin) / self._speed

    def problems(self) -> list[str]:
        late = (
            f"the origin sent {self._late:,} of {self._sent:,} purges over {LATE_SECONDS * 1000:.0f} ms late"
        )
        return [late] if self._late else []

    def answer(self) -> Purges:
        return Purges(
            sent=self._sent,
            failed=self._failed,
            stale_after=self._stale_after,
            first_failure=self._first_failure,
            examples=sorted(self._examples.values(), key=lambda example: example["requested"]),
        )
