"""The access log: a line of JSON for each request, in a file that several workers may share."""

import asyncio
import logging
import os
import re
from datetime import UTC, datetime
from functools import lru_cache
from json import dumps
from math import isfinite
from stat import S_ISREG
from time import time

from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.profiles.reasons import Account, Reason
from freshcdn.core.errors import InputError

log = logging.getLogger("freshcdn.edge")

FORMAT = 1
CLIENT_LEFT = 499
"""The status logged for a client that left before any answer, as nginx has it."""

_LINE = (
    f'{{"freshcdn_log":{FORMAT},"time":"%s.%06dZ","client":%s,"method":%s,"host":%s,"url":%s,"status":%d,'
    '"bytes":%d,"outcome":"%s","etag":%s,"last_modified":%s,"cache_control":%s,"duration":%.6f,'
    '%s,"stored":%s,"ttl":%s}\n'
)
_OUTCOMES = [outcome.name.lower() for outcome in Outcome]
_FIELDS = re.compile(rb"\n((?i:etag|last-modified|(?:cdn-)?cache-control)): ([^\r]*)")
_FLUSH_SECONDS = 0.05
_PIPE_BYTES = 4096
"""A write to a pipe stays in one piece only up to this size."""


class AccessLog:
    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._open()
        except (OSError, ValueError) as error:
            raise InputError(f"access_log: cannot write to {path}: {error}") from None
        self._lines: list[str] = []
        self._failing = False

    def add(
        self,
        arrived: float,
        client: bytes,
        request: tuple[bytes | None, bytes | None, bytes | None],
        head: bytes,
        sent: int,
        outcome: Outcome,
        account: Account,
    ) -> None:
        """`request` is the method, host and target, and `head` the head of the response, if there was one."""
        if not self._lines:
            asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self.flush)
        second, micro = divmod(int(arrived * 1e6), 1_000_000)
        asked = map(_text, (client, *request))
        said: dict[bytes, bytes] = {}
        for name, value in _FIELDS.findall(head):
            name = name.lower()
            said[name] = said[name] + b", " + value if name in said else value
        control = said.get(b"cdn-cache-control") or said.get(b"cache-control")
        fields = map(_text, (said.get(b"etag"), said.get(b"last-modified"), control))
        answer = status_in(head), sent, _OUTCOMES[outcome], *fields, max(0.0, time() - arrived)
        reason, stored, ttl = account
        why = (
            _reason(reason),
            "true" if stored else "false",
            f"{ttl:.3f}" if ttl is not None and isfinite(ttl) else "null",
        )
        self._lines.append(_LINE % (_clock(second), micro, *asked, *answer, *why))

    def flush(self) -> None:
        """Each write appends whole lines, so those of several workers never mix."""
        lines, self._lines = self._lines, []
        if not lines:
            return
        try:
            for batch in ["".join(lines)] if self._is_file else _batches(lines):
                data = batch.encode()
                while data:
                    data = data[os.write(self._descriptor, data) :]
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("lines are being lost from the access log %s: %s", self._path, error)
            self._failing = True

    def reopen(self) -> None:
        """Begin a new file, now that the old one may have been renamed."""
        self.flush()
        old = self._descriptor
        try:
            self._open()
            os.close(old)
        except OSError as error:
            log.warning(
                "the access log %s cannot be reopened, so the old file goes on: %s", self._path, error
            )

    def close(self) -> None:
        self.flush()
        os.close(self._descriptor)

    def _open(self) -> None:
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
        self._descriptor = os.dup(1) if self._path == "-" else os.open(self._path, flags, 0o640)
        self._is_file = S_ISREG(os.fstat(self._descriptor).st_mode)


def status_in(head: bytes) -> int:
    return int(head[9:12] or CLIENT_LEFT)


@lru_cache(maxsize=256)
def _reason(reason: Reason) -> str:
    return f'"reason":"{reason.code}","why":{dumps(reason.words)},"rule":{dumps(reason.rule or None)}'


def _batches(lines: list[str]) -> list[str]:
    batches = [""]
    for line in lines:
        if len(batches[-1]) + len(line) > _PIPE_BYTES:
            batches.append("")
        batches[-1] += line
    return batches


def _text(value: bytes | None) -> str:
    return "null" if value is None else dumps(value.decode("latin-1"))


@lru_cache(maxsize=4)
def _clock(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%S")
