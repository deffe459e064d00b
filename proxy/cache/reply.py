"""Writes one response to a client, from the store or as it streams in, and counts it."""

from collections.abc import Callable
from http import HTTPStatus
from math import inf
from time import time
from typing import Protocol

from freshcdn._proxy.counters import Counters, Outcome
from freshcdn._proxy.http.dates import LONGEST, format_date
from freshcdn._proxy.http.fields import Fields, serialise
from freshcdn._proxy.http.ranges import selected_range
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.validation import KEPT_IN_304, not_modified
from freshcdn._proxy.store.entry import Entry

_NO_CONTENT = (204, 304)
_REWRITTEN = frozenset({b"cache-status", b"content-length"})


class Client(Protocol):
    closed: bool

    def write(self, head: bytes, body: bytes | memoryview = b"", tail: bytes = b"") -> None: ...
    async def drain(self) -> None: ...
    def abort(self) -> None: ...


def head(status: int, reason: bytes, lines: bytes, length: int | None, trail: bytes, note: bytes) -> bytes:
    """`note` is this edge's member of Cache-Status (RFC 9211), and `trail` the members before it."""
    if length is not None and status not in _NO_CONTENT:
        lines += b"Content-Length: %d\r\n" % length
    members = trail + b", " + note if trail else note
    return b"HTTP/1.1 %d %b\r\n%bCache-Status: %b\r\n\r\n" % (status, reason, lines, members)


def age_of(entry: Entry, now: float) -> int:
    return min(max(0, int(now - entry.born)), LONGEST)


def prepare_hit(entry: Entry, name: bytes, now: float, expires: float = inf) -> None:
    """Serialise a plain hit. It stays right until its Age moves on, or it expires."""
    age = age_of(entry, now)
    lines = b"%bAge: %d\r\n" % (entry.lines, age)
    start = head(entry.status, entry.reason, lines, len(entry.body), entry.trail, name + b"; hit")
    entry.wire, entry.wire_until = (start, entry.body), min(entry.born + age + 1, expires)


def explanation(status: HTTPStatus, why: str, note: bytes, close: bool) -> tuple[bytes, bytes]:
    """The head and body of a response of the edge's own making."""
    body = f"{status.value} {status.phrase}: {why}\n".encode()
    lines = b"Date: %b\r\nContent-Type: text/plain; charset=utf-8\r\n" % format_date(int(time()))
    lines += b"Cache-Control: no-store\r\n" + b"Connection: close\r\n" * close
    return head(status, status.phrase.encode(), lines, len(body), b"", note), body


class Reply:
    """Each `note` is the parameters of this edge's Cache-Status member, such as `fwd=uri-miss`."""

    def __init__(self, client: Client | None, request: Request, name: bytes, counters: Counters) -> None:
        """With no client, as for a refresh in the background, nothing is sent or counted."""
        self.started = False
        self.head, self.sent, self.outcome = b"", 0, Outcome.PASS
        """What was answered, with the bytes of the body, for the access log."""
        self.needed: Callable[[], bool] = bool
        """Whether the work behind it must go on once its client has left, as for a shared fetch."""
        self._client, self._request, self._name, self._counters = client, request, name, counters
        self._chunked = False
        self._streaming = False
        self.body_follows = False
        """Set if `send` will follow `start` at once. The head then waits, to leave in the same packet."""
        self._unsent = b""

    @property
    def listening(self) -> bool:
        """Whether anyone is waiting for more of the body."""
        return self._streaming and self._client is not None and not self._client.closed

    def interim(self, status: int, reason: bytes, fields: Fields) -> None:
        """Pass on a 1xx response, which HTTP/1.0 does not know (RFC 9110 §15.2)."""
        if status == 100:  # one is enough, and only for a client that waits for it
            if not (self._request.body and self._request.body.held):
                return
            self._request.body.held = False
        if self._client and self._request.version == "1.1" and not self.started:
            self._client.write(b"HTTP/1.1 %d %b\r\n%b\r\n" % (status, reason, serialise(fields.pairs)))

    def stored(self, entry: Entry, now: float, outcome: Outcome, note: bytes, extra: bytes = b"") -> None:
        """Answer from a whole response, with the request's conditions and range applied."""
        request = self._request
        status, reason, lines, body = entry.status, entry.reason, entry.lines, memoryview(entry.body)
        if not request.plain:
            fields = entry.fields
            part = selected_range(request.fields, status, fields, len(body), now)
            if not_modified(request.fields, status, fields, now):
                status, reason, lines = 304, b"Not Modified", serialise(fields.only(KEPT_IN_304))
            elif part is not None and request.method == b"GET":
                if part:
                    status, reason = 206, b"Partial Content"
                    lines = serialise(fields.without({b"content-range", b"content-digest", b"content-md5"}))
                    lines += b"Content-Range: bytes %d-%d/%d\r\n" % (part[0], part[-1], len(body))
                else:
                    status, reason = 416, b"Range Not Satisfiable"
                    lines = serialise(fields.only({b"date", b"via"}))
                    lines += b"Content-Range: bytes */%d\r\n" % len(body)
                body = body[part.start : part.stop]
        lines += b"Age: %d\r\n%b%b" % (age_of(entry, now), extra, self._closing())
        start = head(status, reason, lines, len(body), entry.trail, self._member(note))
        self._begin(outcome, start, body if self._has_content(status) else b"")

    def explain(self, status: HTTPStatus, why: str, outcome: Outcome, note: bytes) -> None:
        if self.started:
            return self.abort()
        start, body = explanation(status, why, self._member(note), bool(self._closing()))
        self._begin(outcome, start, body if self._has_content(status) else b"")

    def start(
        self, status: int, reason: bytes, fields: Fields, length: int | None, outcome: Outcome, note: bytes
    ) -> None:
        """Begin a response whose body follows through `send` and `finish`."""
        lines = serialise(fields.without(_REWRITTEN))
        self._streaming = self._has_content(status)
        if status != 101:
            self._chunked = self._streaming and length is None and self._request.version == "1.1"
            lines += b"Transfer-Encoding: chunked\r\n" * self._chunked + self._closing()
        trail = fields.get(b"cache-status", b"")
        self._begin(outcome, head(status, reason, lines, length, trail, self._member(note)), b"")

    def send(self, chunk: bytes) -> None:
        if self._client and self._streaming and not self._client.closed:
            self.sent += len(chunk)
            before, self._unsent = self._unsent, b""
            if self._chunked:
                self._client.write(b"%b%x\r\n" % (before, len(chunk)), chunk, b"\r\n")
            else:
                self._client.write(before, chunk)

    async def drain(self) -> None:
        if self._client:
            await self._client.drain()

    def finish(self) -> None:
        if self._client and self._chunked:
            self._client.write(b"0\r\n\r\n")

    def abort(self) -> None:
        """End the connection, so that a cut-off body cannot pass for a whole one."""
        if self._client and self._streaming:
            self._client.abort()

    def _has_content(self, status: int) -> bool:
        return self._request.method != b"HEAD" and status not in _NO_CONTENT

    def _member(self, note: bytes) -> bytes:
        return self._name + b"; " + note

    def _closing(self) -> bytes:
        request = self._request
        if request.body and not request.body.complete:
            request.keep_alive = False
        return b"" if request.keep_alive else b"Connection: close\r\n"

    def _begin(self, outcome: Outcome, start: bytes, body: bytes | memoryview) -> None:
        self.started = True
        if self._client:
            if not self._client.closed:
                self.head, self.sent, self.outcome = start, len(body), outcome
            if self._streaming and self.body_follows:
                self._unsent = start
            else:
                self._client.write(start, body)
            self._counters.requests[outcome] += 1
            self._counters.latency.observe(max(0.0, time() - self._request.arrived))
