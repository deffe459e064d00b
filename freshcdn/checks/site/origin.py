"""GET requests to the one site, at a polite pace, with a bound on each answer's size and time."""

import asyncio
import zlib
from collections import Counter
from contextlib import suppress
from importlib import import_module
from ipaddress import ip_address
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

_EVERYONES = ((b"User-Agent", b"freshcdn-check/" + VERSION.encode()), (b"Accept", b"*/*"))
_REMOTE_RATE = 20
_STREAM_SECONDS = 3
"""A body of no stated length that goes on for longer is taken for a stream."""
_LONGEST_PAUSE = 60
_REFUSALS = 5
"""How often a request is repeated for a site that asks us to slow down."""
_FAILURES = 12
"""After this many requests in a row with no answer, the site counts as down."""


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
        self.rate = limits.rate or (None if _is_local(self.url) else _REMOTE_RATE)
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
        for attempt in range(_REFUSALS + 1):
            answer = await self._attempt(method, target, fields)
            wait = delta_seconds(answer.fields.get(b"retry-after"))
            refused = answer.status == 429 or (answer.status == 503 and wait is not None)
            again = attempt < _REFUSALS if refused else answer.status >= 500 and not attempt
            if not again or (wait or 0) > _LONGEST_PAUSE:
                break
            with answer:
                if refused:
                    self._slow_down(0.25 * 2**attempt if wait is None else wait)
        return answer

    async def _attempt(self, method: bytes, target: bytes, fields: list[Pair]) -> Answer:
        while (early := max(self._next, self._paused_until) - monotonic()) > 0:
            await asyncio.sleep(early)
        self._next = monotonic() + self._gap
        self.tally["requests"] += 1
        try:
            async with asyncio.timeout(self.limits.request_seconds):
                answer = await self._upstream.send(method, target, fields)
        except (UpstreamError, TimeoutError) as cause:
            error = cause if isinstance(cause, UpstreamError) else UpstreamError(cause)
            self._failures += 1
            self.failure = f"{error.why} ({error.detail})".replace("the upstream", "it")
            raise error from None
        self._failures = 0
        self.tally["answers"] += 1
        return answer

    def _slow_down(self, seconds: float) -> None:
        self.tally["refusals"] += 1
        self._paused_until = max(self._paused_until, monotonic() + seconds)

    async def read(self, answer: Answer) -> Response:
        limit, chunks = self.limits.bytes, []
        too_large = Unanswered(f"larger than {limit:,} bytes")
        with answer:
            if answer.status >= 500 or answer.status == 429:
                raise Unanswered(f"status {answer.status}")
            if answer.endless:
                raise Unanswered("a stream")
            if (answer.length or 0) > limit:
                raise too_large
            seconds, size = self.limits.request_seconds, 0
            try:
                async with asyncio.timeout(seconds if answer.length else min(seconds, _STREAM_SECONDS)):
                    while not answer.ended:
                        chunks.append(await answer.read())
                        if (size := size + len(chunks[-1])) > limit:
                            raise too_large
            except TimeoutError:
                raise Unanswered("too slow" if answer.length else "a stream") from None
            except UpstreamError:
                raise Unanswered("cut off") from None
        body = b"".join(chunks)
        for coding in reversed(members(answer.fields.get(b"content-encoding", b"").lower())):
            body = decoded(body, coding, limit)
        return Response(answer.status, answer.fields, body)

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


def _is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    return host == "localhost" or host.endswith(".localhost")
