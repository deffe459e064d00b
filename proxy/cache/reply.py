"""Writes one response to a client, from the store or as it streams in, and counts it."""

import asyncio
from collections.abc import Callable
from time import time
from typing import Protocol

from freshcdn._proxy.cache.heads import NO_CONTENT, Heads, age_of, content_length, own_lines, own_response
from freshcdn._proxy.counters import Counters, Outcome
from freshcdn._proxy.http.fields import Fields, deserialise, serialise
from freshcdn._proxy.http.ranges import selected_range
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.validation import NOT_IN_304, not_modified
from freshcdn._proxy.profiles.decisions import Delivery
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry

_REWRITTEN = frozenset({b"cache-status", b"content-length", b"freshcdn-reason"})
_OF_THE_WHOLE = frozenset({b"content-range", b"content-digest", b"content-md5"})
_UNANSWERED = Account(Reason(Code.EDGE, "the client left before there was an answer"))


class Client(Protocol):
    closed: bool

    def write(self, head: bytes, body: bytes | memoryview = b"", tail: bytes = b"") -> None: ...
    async def drain(self) -> None: ...
    def abort(self) -> None: ...


def own_delivery(outcome: Outcome, why: str, detail: bytes) -> Delivery:
    """For a response that the edge gives without the cache or the origin."""
    return Delivery(outcome, Account(Reason(Code.EDGE, why)), detail=detail)


class Reply:
    def __init__(self, client: Client | None, request: Request, heads: Heads, counters: Counters) -> None:
        """With no client, as for a refresh in the background, nothing is sent or counted."""
        self._heads = heads
        self.started = self.ended = False
        self.head, self.sent, self.outcome, self.account = b"", 0, Outcome.PASS, _UNANSWERED
        """What was answered, with the bytes of the body, and why."""
        self.entry: Entry | None = None
        """The copy that answered, if one did."""
        self.needed: Callable[[], bool] = bool
        """Whether the work behind it must go on once its client has left, as for a shared fetch."""
        self.body_follows = False
        """Set if `send` will follow `start` at once. The head then waits, to leave in the same packet."""
        self.conditional = False
        """Whether the request's conditions can get it a 304."""
        self.cuts: Callable[[Request, Fields], bool] | None = None
        """Whether the request's range is cut from a whole response with these fields."""
        self._client, self._request, self._counters = client, request, counters
        self._chunked = False
        self._part: range | None = None
        self._passed = 0
        self._unsent = b""
        self._end: asyncio.Event | None = None

    @property
    def background(self) -> bool:
        return self._client is None

    @property
    def listening(self) -> bool:
        """Whether anyone is waiting for more of the body."""
        return self.started and not self.ended and self._client is not None and not self._client.closed

    def interim(self, status: int, phrase: bytes, fields: Fields) -> None:
        """Pass on a 1xx response, which HTTP/1.0 does not know (RFC 9110 §15.2)."""
        if status == 100:  # one is enough, and only for a client that waits for it
            if not (self._request.body and self._request.body.held):
                return
            self._request.body.held = False
        if self._client and self._request.version == "1.1" and not self.started:
            self._client.write(b"HTTP/1.1 %d %b\r\n%b\r\n" % (status, phrase, serialise(fields.pairs)))

    def stored(
        self, entry: Entry, now: float, delivery: Delivery, extra: bytes = b"", age: bytes | None = None
    ) -> None:
        """Answer from a whole copy. `extra` is field lines for this client alone, and `age` its own Age."""
        self.body_follows = True
        self._start_with(
            entry, b"Age: %b\r\n%b" % (age or b"%d" % age_of(entry, now), extra), len(entry.body), delivery
        )
        self.send(entry.body)
        self._ends()

    def start_from(self, entry: Entry, length: int | None, now: float, delivery: Delivery) -> None:
        """Begin with the head of a copy, whose body follows through `send` and `finish`."""
        self._start_with(entry, b"Age: %d\r\n" % age_of(entry, now), length, delivery)

    def _start_with(self, entry: Entry, extra: bytes, length: int | None, delivery: Delivery) -> None:
        self.entry = entry
        if self._heads.stamp and delivery.outcome <= Outcome.COLLAPSED:
            entry.hits += 1
        self._start(entry.status, entry.phrase, entry.lines + extra, entry.trail, length, delivery)

    def start(
        self, status: int, phrase: bytes, fields: Fields, length: int | None, delivery: Delivery
    ) -> None:
        """The same with the head of the origin's response."""
        lines, trail = serialise(fields.without(_REWRITTEN)), fields.get(b"cache-status", b"")
        self._start(status, phrase, lines, trail, length, delivery)

    def explain(self, status: int, why: str, delivery: Delivery) -> None:
        """Answer with a line of text or, if it is too late for that, end the connection."""
        if self.started:
            self.account = delivery.account
            return self.abort()
        self._own(status, *own_response(status, why), delivery)

    def refuse(self, status: int, reason: Reason) -> None:
        self.explain(
            status, reason.words, Delivery(Outcome.REFUSED, Account(reason), detail=b"detail=refused")
        )

    def fail(self) -> None:
        """The edge itself is at fault."""
        self.explain(500, "the edge failed", own_delivery(Outcome.ERROR, "the edge failed", b"detail=error"))

    def json(self, body: bytes, delivery: Delivery) -> None:
        self._own(200, b"OK", own_lines(b"application/json"), body, delivery)

    def _own(self, status: int, phrase: bytes, lines: bytes, body: bytes, delivery: Delivery) -> None:
        self.body_follows, self.conditional, self.cuts = True, False, None
        self._start(status, phrase, lines, b"", len(body), delivery)
        self.send(body)
        self.finish()

    def _start(
        self, status: int, phrase: bytes, lines: bytes, trail: bytes, length: int | None, delivery: Delivery
    ) -> None:
        client, request = self._client, self._request
        self.started = True
        if client is None:
            return self._ends()
        if not request.plain and (self.conditional or self.cuts):
            whole = status
            status, phrase, lines, length = self._selected(status, phrase, lines, length)
            if status == 304 != whole and delivery.outcome in (Outcome.MISS, Outcome.PASS):
                delivery = delivery._replace(origin_status=whole)
        head = self._heads.unstamped(request, status, phrase, lines, trail, delivery)
        has_content = request.method != b"HEAD" and status not in NO_CONTENT and length != 0
        if status != 101:
            self._chunked = has_content and length is None and request.version == "1.1"
            framing = b"Transfer-Encoding: chunked\r\n" if self._chunked else content_length(status, length)
            head += framing + self._closing()
        now, stamp = time(), self._heads.stamp
        head += stamp(self.entry.hits if self.entry else 0, now) + b"\r\n" if stamp else b"\r\n"
        if not client.closed:
            self.head, self.outcome, self.account = head, delivery.outcome, delivery.account
        self._counters.requests[delivery.outcome] += 1
        self._counters.latency.observe(max(0.0, now - request.arrived))
        if has_content and self.body_follows:
            self._unsent = head
        else:
            client.write(head)
        if not has_content:
            self._ends()

    def _selected(
        self, status: int, phrase: bytes, lines: bytes, length: int | None
    ) -> tuple[int, bytes, bytes, int | None]:
        """What is left of a whole response, once the request's conditions and range are applied."""
        request, fields, now = self._request, deserialise(lines), time()
        if self.conditional and not_modified(request.fields, status, fields, now):
            return 304, b"Not Modified", serialise(fields.without(NOT_IN_304)), None
        part = selected_range(request.fields, status, fields, length or 0, now)
        if part is None or request.method != b"GET" or not (self.cuts and self.cuts(request, fields)):
            return status, phrase, lines, length
        self._part = part
        if not part:
            lines = serialise(fields.only({b"age", b"date", b"via"})) + b"Content-Range: bytes */%d\r\n" % (
                length or 0
            )
            return 416, b"Range Not Satisfiable", lines, 0
        lines = serialise(fields.without(_OF_THE_WHOLE))
        lines += b"Content-Range: bytes %d-%d/%d\r\n" % (part[0], part[-1], length or 0)
        return 206, b"Partial Content", lines, len(part)

    def send(self, chunk: bytes | memoryview) -> None:
        """The next piece of the whole body."""
        client, part = self._client, self._part
        if client is None or self.ended or client.closed:
            return
        if part:
            at, self._passed = self._passed, self._passed + len(chunk)
            chunk = memoryview(chunk)[max(0, part.start - at) : part.stop - at]
        self.sent += len(chunk)
        before, self._unsent = self._unsent, b""
        if self._chunked:
            client.write(b"%b%x\r\n" % (before, len(chunk)), chunk, b"\r\n")
        else:
            client.write(before, chunk)
        if part and self._passed >= part.stop:
            self._ends()

    async def drain(self) -> None:
        if self._client:
            await self._client.drain()

    def finish(self) -> None:
        if self._client and self._chunked and not self.ended:
            self._client.write(self._unsent + b"0\r\n\r\n")
        self._ends()

    def abort(self) -> None:
        """End the connection, so that a cut-off body cannot pass for a whole one."""
        if self._client and not self.ended:
            self._client.abort()
        self._ends()

    async def end(self) -> None:
        """Wait until all of it has been written, or it has been cut off."""
        if not self.ended:
            self._end = self._end or asyncio.Event()
            await self._end.wait()

    def _ends(self) -> None:
        self.ended = True
        if self._end:
            self._end.set()

    def _closing(self) -> bytes:
        request = self._request
        if request.body and not request.body.complete:
            request.keep_alive = False
        return b"" if request.keep_alive else b"Connection: close\r\n"
