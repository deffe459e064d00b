"""GET requests to the one site, at a polite pace, with a bound on each answer's size and time."""

import asyncio
import zlib
from collections import Counter
from contextlib import suppress
from importlib import import_module
from ipaddress import ip_address
from itertools import count
from time import monotonic
from typing import NamedTuple
from urllib.parse import urlsplit

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.http.dates import delta_seconds
from freshcdn._proxy.http.fields import Fields, Pair, members
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.upstream.client import Answer, Upstream, UpstreamError
from freshcdn.checks.limits import Limits
from freshcdn.checks.site.people import Visit
from freshcdn.version import VERSION

CRASH = 500
"""It counts as an answer if a visit always gets it, as a guest may from a page that expects a user."""
_EVERYONES = ((b"User-Agent", b"freshcdn-check/" + VERSION.encode()), (b"Accept", b"*/*"))
_REMOTE_RATE = 20
_STREAM_SECONDS = 3
"""A body of no stated length that goes on for longer is taken for a stream."""
_PATIENCE = {429: 61, 503: 3}
"""For how many seconds in all a request waits for a site that asks for a pause with this status."""
_REPEATS = 5
_UNAVAILABLE = (429, 502, 503, 504)
_FAILURES = 12
"""After this many requests in a row that failed, the site counts as down."""


class Unanswered(Exception):
    """A request brought nothing that can be compared. The message completes "left out: …"."""


class SiteDown(Exception):
    pass


class Response(NamedTuple):
    status: int
    fields: Fields
    body: bytes
    """Decompressed."""


class Origin:
    def __init__(self, settings: EdgeSettings, limits: Limits) -> None:
        self.settings, self.limits = settings, limits
        self.url = settings.upstream
        self.tally: Counter[str] = Counter()
        """Of `requests` sent, of `answers`, and of `refusals` that made us slow down."""
        self.failure = ""
        """Why the latest request that failed did so."""
        patient = {"upstream_timeout": limits.request_seconds, "keep_host": False}
        self._upstream = Upstream(settings.model_copy(update=patient), Counters())
        self.host = self._upstream.host
        self.rate = limits.rate or (None if is_local(self.url) else _REMOTE_RATE)
        self._gap = 1 / self.rate if self.rate else 0.0
        self._next = self._paused_until = 0.0
        self._failures = 0

    @property
    def down(self) -> bool:
        return self._failures >= _FAILURES

    def fields(self, visit: Visit) -> list[Pair]:
        chosen = {name.lower(): (name, value) for name, value in (*_EVERYONES, *visit.fields)}
        chosen |= {name.lower(): (name, value) for name, value in visit.person.pairs()}
        return [(b"Host", self.host), *chosen.values()]

    async def get(self, visit: Visit) -> Response:
        if self.down:
            raise SiteDown(self.failure)
        try:
            answer = await self.send(b"GET", visit.target.encode(), self.fields(visit))
        except UpstreamError as error:
            raise Unanswered("no answer") from error
        return await self.read(answer)

    async def send(self, method: bytes, target: bytes, fields: list[Pair]) -> Answer:
        """Every request to the site passes here, an edge's too. A passing error is not taken for a page."""
        waited = 0.0
        for attempt in count():
            answer = await self._attempt(method, target, fields)
            stated = delta_seconds(answer.fields.get(b"retry-after"))
            pause = max(stated or 0, 0.1 * 2**attempt)
            if (waited := waited + pause) <= _PATIENCE.get(answer.status, 0) and attempt < _REPEATS:
                self.tally["refusals"] += 1
                self._paused_until = max(self._paused_until, monotonic() + pause)
            elif answer.status < 500 or attempt:
                break
            with answer:
                pass
        if answer.status in _UNAVAILABLE:
            self._fail(f"it answered {answer.status}")
        else:
            self._failures = 0
        return answer

    async def _attempt(self, method: bytes, target: bytes, fields: list[Pair]) -> Answer:
        while (early := max(self._next, self._paused_until) - monotonic()) > 0:
            await asyncio.sleep(early)
        self._next = monotonic() + self._gap
        self.tally["requests"] += 1
        try:
            answer = await self._upstream.send(method, target, fields)
        except UpstreamError as error:
            self._fail(f"{error.why} ({error.detail})".replace("the upstream", "it"))
            raise
        self.tally["answers"] += 1
        return answer

    def _fail(self, why: str) -> None:
        self.failure = why
        self._failures += 1

    async def read(self, answer: Answer) -> Response:
        with answer:
            if answer.status > CRASH or answer.status == 429:
                raise Unanswered(f"status {answer.status}")
            if answer.endless:
                raise Unanswered("a stream")
            try:
                body = await self._body(answer)
            except TimeoutError:
                raise Unanswered("too slow" if answer.length else "a stream") from None
            except UpstreamError:
                raise Unanswered("cut off") from None
        for coding in reversed(members(answer.fields.get(b"content-encoding", b"").lower())):
            body = decoded(body, coding, self.limits.bytes)
        return Response(answer.status, answer.fields, body)

    async def _body(self, answer: Answer) -> bytes:
        limit, seconds = self.limits.bytes, self.limits.request_seconds
        body = bytearray(await answer.read() if answer.readable else b"")
        if not answer.ended:
            async with asyncio.timeout(seconds if answer.length else min(seconds, _STREAM_SECONDS)):
                while not answer.ended and max(answer.length or 0, len(body)) <= limit:
                    body += await answer.read()
        if len(body) > limit or not answer.ended:
            raise Unanswered(f"larger than {limit:,} bytes")
        return bytes(body)

    async def close(self) -> None:
        await self._upstream.close()


def decoded(body: bytes, coding: bytes, limit: int) -> bytes:
    """About `limit` bytes at most. What cannot be decoded is compared as it is."""
    with suppress(Exception):  # each library has errors of its own, and two of them are optional
        if coding in (b"gzip", b"x-gzip", b"deflate"):
            wrapped = body[:1] in (b"\x1f", b"\x78")
            return zlib.decompressobj(47 if wrapped else -15).decompress(body, limit)
        if coding == b"br":
            return bytes(import_module("brotli").Decompressor().process(body, output_buffer_limit=limit))
        if coding == b"zstd":
            return bytes(import_module("zstandard").ZstdDecompressor().stream_reader(body).read(limit))
    return body


def is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    return host == "localhost" or host.endswith(".localhost")
