"""A worker's latest requests, for the console, the terminal and tests that ask why."""

from collections import deque
from itertools import islice
from math import isfinite
from time import time
from typing import TypedDict

from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.reasons import FRESH, Account
from freshcdn._proxy.server.access_log import status_in

KEPT = 1000
_URL_BYTES = 2000

Record = tuple[int, float, bytes, bytes, int, int, Outcome, Account | float | None, float]
"""As `_row` reads it. A plain hit has only the time at which it goes stale, since an account costs more."""


class Row(TypedDict):
    number: int
    """Counts this worker's requests as they arrive."""
    time: float
    method: str
    url: str
    status: int
    bytes: int
    outcome: str
    reason: str
    why: str
    rule: str
    stored: bool
    ttl: float | None
    duration: float


class Recent:
    def __init__(self) -> None:
        self.count = 0
        self.finished: deque[Record] = deque(maxlen=KEPT)
        self._under_way: dict[Request, tuple[int, Reply]] = {}

    def begin(self, request: Request, reply: Reply) -> None:
        self.count += 1
        self._under_way[request] = self.count, reply

    def end(self, request: Request) -> None:
        self.finished.append(_record(request, *self._under_way.pop(request)))

    def latest(self, limit: int, since: float, containing: bytes) -> list[Row]:
        """A client can have its answer while the edge still works, as on a stream, so those count too."""
        answered = (_record(each, *its) for each, its in self._under_way.items() if its[1].started)
        records = sorted(
            each for each in (*self.finished, *answered) if each[1] > since and containing in each[3]
        )
        return [_row(record) for record in records[-limit:]]

    def finished_after(self, seen: int, limit: int) -> tuple[int, list[Row]]:
        """How many have finished in all, and the last of those that came after the first `seen`."""
        total = self.count - len(self._under_way)
        return total, [_row(record) for record in islice(reversed(self.finished), min(limit, total - seen))][
            ::-1
        ]


def _record(request: Request, number: int, reply: Reply) -> Record:
    answer = status_in(reply.head), reply.sent, reply.outcome, reply.account
    return (
        number,
        request.arrived,
        request.method,
        request.target,
        *answer,
        max(0.0, time() - request.arrived),
    )


def _row(record: Record) -> Row:
    number, arrived, method, target, status, sent, outcome, account, duration = record
    reason, stored, ttl = (
        account if isinstance(account, Account) else (FRESH, True, account and account - arrived)
    )
    return Row(
        number=number,
        time=arrived,
        method=method.decode("latin-1"),
        url=target[:_URL_BYTES].decode("latin-1"),
        status=status,
        bytes=sent,
        outcome=outcome.name.lower(),
        reason=reason.code.value,
        why=reason.words,
        rule=reason.rule,
        stored=stored,
        ttl=ttl if ttl is not None and isfinite(ttl) else None,
        duration=duration,
    )
