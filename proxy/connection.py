"""One client connection: the hit path, pipelining, back-pressure and timeouts."""

import asyncio
import logging
import socket
import struct
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from time import monotonic, time
from typing import Any, Protocol, cast

from freshcdn._proxy.counters import Counters, Outcome
from freshcdn._proxy.parser import RequestParser
from freshcdn._proxy.reply import Reply, explanation
from freshcdn._proxy.request import Refusal, Request
from freshcdn._proxy.rules.fields import Fields
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.tasks import Tasks

log = logging.getLogger("freshcdn.edge")

_HIT = int(Outcome.HIT)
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
        self._parser = RequestParser(clients.settings.max_header_bytes, self._room_for_body)
        self._current: Request | None = None
        self._writable = asyncio.Event()
        self._writable.set()
        self._reading = True
        self._hung_up = False
        self._ending: float | None = None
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
            self._parser.refuse(Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the edge is at its max_connections"))
            self._advance()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._clients.open.discard(self)
        self._writable.set()
        self._parser.close()

    def data_received(self, data: bytes) -> None:
        self._active = True
        # Most clients repeat their fields from one request to the next. Such bytes have been parsed
        # already, and so has any target that the store knows.
        if self._same_rest is not None and data.startswith(b"GET /"):
            target, _, rest = data[4:].partition(b" ")
            if rest == self._same_rest and self._send_hit(target, self._same_fields, time()):
                return
        parser = self._parser
        if parser.finished:
            return
        self._same_rest = None
        between_messages, messages = not (parser.in_message or parser.unparsed), parser.messages
        parser.unparsed += data
        request = self._advance()
        if parser.in_message and (between_messages or parser.messages != messages):
            self._head_since = monotonic()
        elif request and between_messages and parser.messages == messages + 1:
            self._remember(request, data)

    def _remember(self, request: Request, data: bytes) -> None:
        """`data` was exactly this request, which was a plain hit."""
        parser, start = self._parser, b"GET %b " % request.target
        busy = self._current or parser.queue or parser.unparsed or parser.finished
        if not busy and self._writable.is_set() and data.startswith(start):
            self._same_rest, self._same_fields = data[len(start) :], request.fields

    def _send_hit(self, target: bytes, fields: Fields, now: float) -> bool:
        entry = self._hit(target, fields, now)
        if entry is None:
            return False
        self._transport.writelines(entry.wire)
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

    def _advance(self) -> Request | None:
        """Parse and answer, in order, as far as the client's pace allows. Gives the last plain hit."""
        parser, queue, answered = self._parser, self._parser.queue, None
        while not self.closed and self._ending is None:
            if queue and self._current is None and self._writable.is_set():
                request = queue.popleft()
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
            elif parser.unparsed and not queue and not (parser.body and parser.body.full):
                parser.parse_some()
            elif self._hung_up and parser.in_message and not parser.unparsed:
                parser.refuse(Refusal(HTTPStatus.BAD_REQUEST, "the request was cut short"))
            elif (self._hung_up or parser.finished) and not (self._current or queue):
                self._end()
            else:
                if self._reading == bool(parser.unparsed):
                    self._set_reading(not parser.unparsed)
                break
        return answered

    def _set_reading(self, wanted: bool) -> None:
        if wanted != self._reading and not self._hung_up:
            self._reading = wanted
            self._quiet_since = self._head_since = monotonic()
            (self._transport.resume_reading if wanted else self._transport.pause_reading)()

    def _room_for_body(self) -> None:
        if self._parser.unparsed:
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
        self._parser.finished, self._parser.unparsed, self._same_rest = True, b"", None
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
        elif self._parser.body:
            if self._reading and now - self._quiet_since > settings.stall_timeout:
                self._time_out("the content stalled for longer than stall_timeout")
        elif self._current is None:
            if self._parser.in_message and now - self._head_since > settings.header_timeout:
                self._time_out("the head took longer than header_timeout")
            elif not self._parser.in_message and now - self._quiet_since > settings.idle_timeout:
                self._transport.close()

    def _time_out(self, why: str) -> None:
        self._counters.timeouts += 1
        self._parser.refuse(Refusal(HTTPStatus.REQUEST_TIMEOUT, why))
        self._advance()
