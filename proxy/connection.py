"""One client connection: parsing, pipelining, back-pressure and timeouts."""

import asyncio
import logging
import socket
import struct
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from time import monotonic, time
from typing import Any, Protocol, cast

from httptools import HttpParserCallbackError, HttpParserError, HttpParserUpgrade, HttpRequestParser

from freshcdn._proxy.counters import Counters, Outcome
from freshcdn._proxy.reply import Reply, explanation
from freshcdn._proxy.request import Body, Refusal, Request, has_body, origin_form
from freshcdn._proxy.rules.fields import Fields, Pair, serialise
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.tasks import Tasks

log = logging.getLogger("freshcdn.edge")

_HIT = int(Outcome.HIT)
_MAX_FIELDS = 200
_FEED_BYTES = 16_384
"""Input is parsed this much at a time, which bounds how many pipelined requests wait in memory."""
_LINGER_SECONDS = 2


class Responder(Protocol):
    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        """For a plain request, the entry whose `wire` answers it. None leaves no trace."""

    def respond(self, request: Request, reply: Reply) -> Coroutine[Any, Any, None]:
        """Answer any request."""


@dataclass
class Clients:
    """What a worker's connections share."""

    settings: EdgeSettings
    counters: Counters
    tasks: Tasks
    open: set["Connection"] = field(default_factory=set)

    async def keep_time(self) -> None:
        """One sweep over all connections costs less than a timer for each request."""
        limits = self.settings.idle_timeout, self.settings.header_timeout, self.settings.stall_timeout
        while True:
            await asyncio.sleep(min(1, min(limits) / 4))
            now = monotonic()
            for connection in list(self.open):
                connection.check_time(now)


class Connection(asyncio.Protocol):
    def __init__(self, clients: Clients, responder: Responder) -> None:
        self.closed = False
        self._clients, self._responder = clients, responder
        self._settings, self._counters = clients.settings, clients.counters
        self._hit = responder.hit
        self._parser = HttpRequestParser(self)
        self._unparsed = b""
        self._queue: deque[Request | Refusal] = deque()
        self._current: Request | None = None
        self._writable = asyncio.Event()
        self._writable.set()
        self._reading = True
        self._last_request = False
        self._hung_up = False
        self._ending: float | None = None
        # The message being parsed.
        self._in_message = False
        self._messages = 0
        self._target = b""
        self._pairs: list[Pair] = []
        self._head_bytes = 0
        self._body: Body | None = None
        # What followed the target in the last request, while that was plain and nothing else is going on.
        self._same_rest: bytes | None = None
        self._same_fields = Fields([])
        # For the timeouts.
        self._active = False
        self._quiet_since = self._head_since = self._sent_since = monotonic()
        self._unsent = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._clients.open.add(self)
        if len(self._clients.open) > self._settings.max_connections:
            self._refuse(Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the edge is at its max_connections"))
            self._advance()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._clients.open.discard(self)
        self._queue.clear()
        self._writable.set()
        if self._body:
            self._body.end(Refusal(HTTPStatus.BAD_REQUEST, "the client left"))
        del self._parser  # it refers back to us, and the cycle would wait for the collector

    def data_received(self, data: bytes) -> None:
        self._active = True
        # Most clients repeat their fields from one request to the next. Such bytes have been parsed
        # already, and so has any target that the store knows.
        if self._same_rest is not None and data.startswith(b"GET /"):
            target, _, rest = data[4:].partition(b" ")
            if rest == self._same_rest and self._send_hit(target, self._same_fields, time()):
                return
        if not self._last_request:
            self._same_rest = None
            between_messages, messages = not (self._in_message or self._unparsed), self._messages
            self._unparsed += data
            request = self._advance()
            if request and between_messages and self._messages == messages + 1:
                self._remember(request, data)

    def _remember(self, request: Request, data: bytes) -> None:
        start = b"GET %b " % request.target
        if request.plain and self._idle and self._writable.is_set() and data.startswith(start):
            self._same_rest, self._same_fields = data[len(start) :], request.fields

    def _send_hit(self, target: bytes, fields: Fields, now: float) -> bool:
        entry = self._hit(target, fields, now)
        if entry is None:
            return False
        wire = entry.wire
        if isinstance(wire, bytes):
            self._transport.write(wire)
        else:
            self._transport.writelines(wire)
        self._counters.requests[_HIT] += 1
        self._counters.latency.observe(time() - now)
        return True

    def eof_received(self) -> bool:
        """A client may stop sending and still want its answers."""
        self._hung_up = True
        if self._ending is None:
            self._advance()
            return True
        return False

    def pause_writing(self) -> None:
        self._same_rest = None
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()
        self._sent_since = self._quiet_since = monotonic()
        asyncio.get_running_loop().call_soon(self._advance)

    # The parser's callbacks.

    def on_message_begin(self) -> None:
        self._in_message = True
        self._target, self._pairs = b"", []
        self._head_since = monotonic()

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._body is None:  # trailers are dropped
            self._pairs.append((name, value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        parser, pairs = self._parser, self._pairs
        method, version = parser.get_method(), parser.get_http_version()
        self._head_bytes = 0
        size = len(self._target) + sum([len(name) + len(value) + 4 for name, value in pairs])
        if size > self._settings.max_header_bytes or len(pairs) > _MAX_FIELDS:
            raise self._too_large()
        target, fields = origin_form(method, self._target), Fields(pairs)
        if parser.should_upgrade() or self._last_request:
            return
        request = Request(method, target, version, fields, parser.should_keep_alive(), time())
        if has_body(version, fields):
            request.body = self._body = Body(self._room_for_body)
            request.plain = False
        self._queue.append(request)

    def on_body(self, chunk: bytes) -> None:
        self._head_bytes = 0
        if self._body:
            self._body.add(chunk)

    def on_message_complete(self) -> None:
        self._in_message = False
        self._messages += 1
        if self._body:
            self._body.end()
            self._body = None
        if not self._parser.should_keep_alive() and not self._parser.should_upgrade():
            self._last_request = True

    def _too_large(self) -> Refusal:
        limit = self._settings.max_header_bytes
        status = HTTPStatus(414 if len(self._target) > limit else 431)
        return Refusal(status, f"the head is over max_header_bytes ({limit}) or {_MAX_FIELDS} fields")

    def _parse(self) -> None:
        data, self._unparsed = self._unparsed[:_FEED_BYTES], self._unparsed[_FEED_BYTES:]
        self._head_bytes += len(data)
        try:
            self._parser.feed_data(data)
            if self._head_bytes > self._settings.max_header_bytes:
                self._refuse(self._too_large())
        except HttpParserUpgrade as upgrade:
            # The offer is declined (RFC 9110 §7.8). The parser has skipped any content, so start again.
            parser = self._parser
            line = b"%b %b HTTP/%b\r\n" % (
                parser.get_method(),
                self._target,
                parser.get_http_version().encode(),
            )
            lines = serialise(Fields(self._pairs).without({b"upgrade"}))
            self._unparsed = line + lines + b"\r\n" + data[upgrade.args[0] :] + self._unparsed
            self._parser = HttpRequestParser(self)
        except HttpParserCallbackError as error:
            if not isinstance(error.__context__, Refusal):
                raise
            self._refuse(error.__context__)
        except HttpParserError as error:
            self._refuse(Refusal(HTTPStatus.BAD_REQUEST, str(error)))

    def _refuse(self, refusal: Refusal) -> None:
        if self._body:
            self._body.end(refusal)
            if self._queue and isinstance(self._queue[-1], Request) and self._queue[-1].body is self._body:
                self._queue[-1] = refusal
            self._body = None
        elif not self._last_request:
            self._queue.append(refusal)
        self._last_request, self._in_message, self._unparsed = True, False, b""

    @property
    def _idle(self) -> bool:
        return not (self._current or self._queue or self._unparsed or self._in_message or self._last_request)

    def _advance(self) -> Request | None:
        """Parse and answer, in order, as far as the client's pace allows. Gives the last plain hit."""
        answered = None
        while not self.closed and self._ending is None:
            if self._queue and self._current is None and self._writable.is_set():
                request = self._queue.popleft()
                if isinstance(request, Refusal):
                    self._counters.requests[Outcome.REFUSED] += 1
                    note = self._settings.name.encode() + b"; detail=refused"
                    self.write(*explanation(request.status, request.why, note, close=True))
                    self._end()
                elif request.plain and self._send_hit(request.target, request.fields, time()):
                    answered = request
                else:
                    self._current = request
                    self._clients.tasks.start(self._answer(request))
            elif self._unparsed and not self._queue and not (self._body and self._body.full):
                self._parse()
            elif self._hung_up and self._in_message and not self._unparsed:
                self._refuse(Refusal(HTTPStatus.BAD_REQUEST, "the request was cut short"))
            elif (self._hung_up or self._last_request) and not (self._current or self._queue):
                self._end()
            else:
                self._set_reading(not self._unparsed)
                break
        return answered

    def _set_reading(self, wanted: bool) -> None:
        if wanted != self._reading and not self._hung_up:
            self._reading = wanted
            self._quiet_since = self._head_since = monotonic()
            (self._transport.resume_reading if wanted else self._transport.pause_reading)()

    def _room_for_body(self) -> None:
        if self._unparsed:
            self._advance()

    async def _answer(self, request: Request) -> None:
        """Runs on if the client leaves, since others may be waiting for the same fetch."""
        reply = Reply(self, request, self._settings.name.encode(), self._counters)
        expects = request.fields.get(b"expect", b"").lower() == b"100-continue"
        if expects and request.body and request.version == "1.1":
            self.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        try:
            await self._responder.respond(request, reply)
        except Exception:
            if not self._clients.tasks.failure.done():
                log.exception("a request failed inside the edge")
            request.keep_alive = False
            reply.explain(HTTPStatus.INTERNAL_SERVER_ERROR, "the edge failed", Outcome.ERROR, b"detail=error")
        self._current = None
        self._quiet_since = self._head_since = monotonic()
        if request.keep_alive:
            self._advance()
        else:
            self._end()

    def write(self, *pieces: bytes | memoryview) -> None:
        if not self.closed and not self._transport.is_closing():
            self._transport.writelines(pieces)

    async def drain(self) -> None:
        await self._writable.wait()

    def abort(self) -> None:
        """Reset, so that even a client that reads to the end of the stream sees a failure."""
        if not self.closed:
            self.closed = True
            with suppress(OSError):
                client = self._transport.get_extra_info("socket")
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self._transport.abort()

    def _end(self) -> None:
        """Closing with input unread would reset the connection and lose the response (RFC 9112 §9.6)."""
        self._ending = monotonic()
        self._last_request, self._same_rest, self._unparsed = True, None, b""
        if self._hung_up:
            self._transport.close()
        elif not self.closed and not self._transport.is_closing():
            self._transport.write_eof()
            self._set_reading(True)

    def close_if_idle(self) -> None:
        if self._current is None:
            self._transport.close()
        else:
            self._current.keep_alive = False

    def check_time(self, now: float) -> None:
        settings, unsent = self._settings, self._transport.get_write_buffer_size()
        if self._active or unsent:
            self._active, self._quiet_since = False, now
        if unsent != self._unsent or not unsent:
            self._unsent, self._sent_since = unsent, now
        if unsent:
            if now - self._sent_since > settings.stall_timeout:
                self._counters.timeouts += 1
                self.abort()
        elif self._ending is not None:
            if now - self._ending > _LINGER_SECONDS:
                self._transport.close()
        elif self._body:
            if self._reading and now - self._quiet_since > settings.stall_timeout:
                self._time_out("the content stalled for longer than stall_timeout")
        elif self._current is None:
            if self._in_message and now - self._head_since > settings.header_timeout:
                self._time_out("the head took longer than header_timeout")
            elif not self._in_message and now - self._quiet_since > settings.idle_timeout:
                self._transport.close()

    def _time_out(self, why: str) -> None:
        self._counters.timeouts += 1
        self._refuse(Refusal(HTTPStatus.REQUEST_TIMEOUT, why))
        self._advance()
