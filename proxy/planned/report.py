"""What edges tell the origin five times a second: their copies, and what they served to other clients.

The scheduled load reports for itself, and marks its requests so that none is counted twice.
"""

import asyncio
import json
import re
import secrets
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from time import time
from typing import Any

import numpy as np

from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import object_number
from freshcdn._proxy.planned.strategy import Router
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.upstream.client import Upstream, UpstreamError
from freshcdn.core import wire
from freshcdn.core.observations import OBSERVATION, Observed, read_head

_MARK = (wire.SCHEDULED.lower().encode(),)
_NAMED = re.compile(rb'\netag: "(\d{1,12})-(\d{1,18})"').search
_LAST_WORD_SECONDS = 0.5
_MOST_WAITING = 500_000
"""Observations kept while the origin is out of reach."""


def _is_scheduled(fields: Fields) -> bool:
    return fields.has_any(_MARK)


class Witness:
    """Answers as its router does, and notes each object that it serves to another client."""

    def __init__(self, router: Router, edge: int, objects: int, clock: Clock) -> None:
        self._hit, self._respond = router.hit, router.respond
        self._edge, self._objects, self._clock = edge, objects, clock
        # A hit only adds to two lists. Its head is shared with other hits, so it is read once for all.
        self._times: list[float] = []
        self._heads: list[bytes] = []
        self._others: list[tuple[Any, ...]] = []

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        entry = self._hit(target, fields, now)
        if entry is not None and not fields.derived(_is_scheduled, _MARK):
            self._times.append(now)
            self._heads.append(entry.wire[0])
        return entry

    async def respond(self, request: Request, reply: Reply) -> None:
        await self._respond(request, reply)
        if not _is_scheduled(request.fields) and request.method in (b"GET", b"HEAD"):
            number = object_number(request.target, self._objects)
            if number is not None and reply.head[9:10] == b"5":
                answer = 0.0, number, 0, Observed.BAD_STATUS, False, self._edge
            else:
                answer = self._read(reply.head)
            self._others.append((request.arrived, 0, max(0, time() - request.arrived), *answer))

    def _read(self, head: bytes) -> tuple[Any, ...]:
        """An observation's fields from `waited` on. The object is -1 if the response is none of ours."""
        head = head.lower()
        if not (named := _NAMED(head)) or int(named[1]) >= self._objects:
            return 0.0, -1, 0, 0, False, self._edge
        outcome, waited = read_head(head)
        return waited, int(named[1]), int(named[2]), outcome, False, self._edge

    def collect(self) -> np.ndarray:
        """The observations since the last call."""
        places = {head: place for place, head in enumerate(set(self._heads))}
        kinds = np.array([(0, 0, 0, *self._read(head)) for head in places], OBSERVATION)
        hits = kinds.take(np.fromiter(map(places.__getitem__, self._heads), np.intp, len(self._heads)))
        hits["due"] = self._times
        seen = np.concatenate([hits, np.array(self._others, OBSERVATION)])
        self._times, self._heads, self._others = [], [], []
        seen["due"] = self._clock.at_each(seen["due"])
        return seen.compress(seen["number"] >= 0)


class Reporter:
    def __init__(self, upstream: Upstream, status: Callable[[list[int]], dict[str, Any]]) -> None:
        """`status` describes the edges, with their copies of the objects given."""
        self.witnesses: list[Witness] = []
        self._upstream, self._status = upstream, status
        self._watched: list[int] = []
        self._life, self._taken, self._dropped = secrets.token_hex(8), 0, 0
        self._waiting = b""

    async def keep_reporting(self) -> None:
        try:
            while True:
                await self._report()
                await asyncio.sleep(wire.REPORT_SECONDS)
        finally:
            self._collect()
            if self._waiting:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._report(), _LAST_WORD_SECONDS)

    def _collect(self) -> None:
        for witness in self.witnesses:
            seen = witness.collect()
            if len(self._waiting) < _MOST_WAITING * OBSERVATION.itemsize:
                self._waiting += seen.tobytes()
            else:
                self._dropped += len(seen)

    async def _report(self) -> None:
        """What the origin has not confirmed is sent again. It is numbered, so the origin takes it once."""
        self._collect()
        served = {"life": self._life, "first": self._taken, "dropped": self._dropped}
        served["observations"] = b64encode(self._waiting).decode()
        with suppress(UpstreamError):
            answer = await self._upstream.ask(wire.STATUS, self._status(self._watched) | {"served": served})
            self._taken += len(self._waiting) // OBSERVATION.itemsize
            self._waiting, self._watched = b"", json.loads(answer)["watch"] if answer else []
