"""One client connection: the hit path, pipelining, back-pressure and timeouts."""

import asyncio
import logging
from collections.abc import Coroutine
from dataclasses import dataclass, field
from http import HTTPStatus
from time import monotonic, time
from typing import Any, Protocol, cast

from freshcdn._proxy.cache.heads import Heads
from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.counters import LATENCY_BOUNDS, Counters, Outcome
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.forwarding import Peer
from freshcdn._proxy.http.request import Refusal, Request
from freshcdn._proxy.profiles.reasons import FRESH, Account, Code, Reason
from freshcdn._proxy.server.access_log import AccessLog
from freshcdn._proxy.server.direct import ends_here, tunnel
from freshcdn._proxy.server.outbox import Outbox, Outboxes
from freshcdn._proxy.server.parser import RequestParser
from freshcdn._proxy.server.recent import Recent
from freshcdn._proxy.server.shortcut import RawFields
from freshcdn._proxy.server.transports import reset, undelivered
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.tasks import Tasks
from freshcdn._proxy.upstream.client import Upstream

log = logging.getLogger("freshcdn.edge")

_HIT, _QUICKEST = Outcome.HIT, LATENCY_BOUNDS[0]
_LINGER_SECONDS = 2
"""How long a connection that one side has closed may stay quiet before the other gives it up."""
_CONTINUE_SECONDS = 0.5
"""How long the origin has to refuse an upload by its head, before the edge invites the content itself."""
_RECHECK_SECONDS = 0.25


class Responder(Protocol):
    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        """For a plain request, the entry whose `wire` answers it. None leaves no trace.

        Of `fields` it may use only `get`, `has_any` and `in`.
        """

    def respond(self, request: Request, reply: Reply) -> Coroutine[Any, Any, None]:
        """Answer any request."""


@dataclass
class Clients:
    """What a worker's connections share."""

    settings: EdgeSettings
    counters: Counters
    tasks: Tasks
    upstream: Upstream
    access_log: AccessLog | None
    heads: Heads
    vets: bool
    """Whether forwarding fields are vetted, or left to the profile."""
    recent: Recent = field(default_factory=Recent)
    open: set["Connection"] = field(default_factory=set)
    outboxes: Outboxes = field(default_factory=Outboxes)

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
        self._hit, self._recent = responder.hit, clients.recent
        self._current: Request | None = None
        self._answering: tuple[Reply, asyncio.Task[None]] | None = None
        self._writable = asyncio.Event()
        self._writable.set()
        self._reading = True
        self._hung_up = False
        self._ending: float | None = None
        self._surplus = len(clients.open) >= self._settings.max_connections
        self._idle = not self._surplus
        """Whether the next bytes start a request that can be answered at once."""
        # For the timeouts.
        self._active = False
        self._quiet_since = self._head_since = self._sent_since = monotonic()
        self._unsent = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        settings, address = self._settings, transport.get_extra_info("peername")
        self._transport = cast(asyncio.Transport, transport)
        host, secure = address[0] if address else "unknown", settings.tls_cert is not None
        self._peer = Peer(host, settings.trusted_proxies, settings.keep_host, self._clients.vets, secure)
        self._parser = RequestParser(settings.max_header_bytes, self._peer, self._room_for_body)
        self._raw = RawFields(self._peer, settings.max_header_bytes)
        self._outbox = Outbox(self._transport, self._clients.outboxes)
        self._clients.open.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._clients.open.discard(self)
        self._writable.set()
        self._parser.close()
        self._release()

    def data_received(self, data: bytes) -> None:
        self._active = True
        if self._idle and (target := self._raw.accept(data)):
            if not self._send_hit(target, self._raw):
                self._begin(Request(b"GET", target, "1.1", self._raw.parsed(), True, time()))
            return
        parser = self._parser
        if parser.finished:
            return
        between_messages, messages = not (parser.in_message or parser.unparsed), parser.messages
        parser.unparsed += data
        if self._surplus:
            return self._turn_away()
        self._advance()
        if parser.in_message and (between_messages or parser.messages != messages):
            self._head_since = monotonic()

    def _send_hit(self, target: bytes, fields: Fields) -> bool:
        now = time()
        entry = self._hit(target, fields, now)
        if entry is None:
            return False
        head, body = entry.wire
        self._outbox.write(head, body)
        self._counters.requests[_HIT] += 1
        took, latency = time() - now, self._counters.latency
        if took <= _QUICKEST:  # as nearly always, and a search for the bucket is dear
            latency.counts[0] += 1
            latency.total += took
        else:
            latency.observe(took)
        recent = self._recent
        recent.count = number = recent.count + 1
        recent.finished.append(
            (number, now, b"GET", target, entry.status, len(body), _HIT, entry.stale_at, 0.0)
        )
        if self._clients.access_log:
            self._log(
                now, b"GET", target, fields, head, len(body), _HIT, Account(FRESH, True, entry.ttl(now))
            )
        return True

    def _finished(self, request: Request, reply: Reply) -> None:
        self._recent.end(request)
        if self._clients.access_log:
            asked = request.arrived, request.method or None, request.target or None, request.fields
            self._log(*asked, reply.head, reply.sent, reply.outcome, reply.account)

    def _log(
        self,
        arrived: float,
        method: bytes | None,
        target: bytes | None,
        fields: Fields,
        head: bytes,
        sent: int,
        outcome: Outcome,
        account: Account,
    ) -> None:
        if access_log := self._clients.access_log:
            asked = method, fields.get(b"host"), target
            access_log.add(arrived, self._peer.client(fields), asked, head, sent, outcome, account)

    def eof_received(self) -> bool:
        """A client may stop sending and still want its answers."""
        self._hung_up = True
        if self._ending is not None:
            return False
        if (body := self._parser.body) and body.raw and not self._parser.unparsed:
            body.end()
        self._advance()
        if self._current:
            self._give_up_if_quiet(None)
        return True

    def _give_up_if_quiet(self, before: tuple[Reply, int] | None) -> None:
        """Only a write tells a client that left from one that just stopped sending, so silence decides."""
        if self._answering and not self.closed:
            reply = self._answering[0]
            if (reply, reply.sent) == before and self._writable.is_set() and not reply.needed():
                self.abort()
            else:
                loop = asyncio.get_running_loop()
                loop.call_later(_LINGER_SECONDS, self._give_up_if_quiet, (reply, reply.sent))

    def _release(self) -> None:
        """The client has left, so free the origin as soon as nobody else needs its answer."""
        if self._answering:
            reply, task = self._answering
            if reply.needed():
                asyncio.get_running_loop().call_later(_RECHECK_SECONDS, self._release)
            else:
                task.cancel()

    def pause_writing(self) -> None:
        self._idle = False
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()
        self._sent_since = self._quiet_since = monotonic()
        asyncio.get_running_loop().call_soon(self._advance)

    def _advance(self) -> None:
        """Parse and answer, in order, as far as the client's pace allows."""
        parser, queue, self._idle = self._parser, self._parser.queue, False
        while not self.closed and self._ending is None:
            if queue and self._current is None and self._writable.is_set():
                request = queue.popleft()
                if isinstance(request, Refusal):
                    self._refuse(request)
                elif not (request.plain and self._send_hit(request.target, request.fields)):
                    self._begin(request)
            elif parser.unparsed and not queue and not (parser.body and parser.body.full):
                parser.parse_some()
            elif self._hung_up and parser.in_message and not parser.unparsed:
                parser.refuse(Refusal(HTTPStatus.BAD_REQUEST, "the request was cut short"))
            elif (self._hung_up or parser.finished) and not (self._current or queue):
                self._end()
            else:
                if self._reading == bool(parser.unparsed):
                    self._set_reading(not parser.unparsed)
                busy = self._current or queue or parser.in_message or parser.unparsed or parser.finished
                self._idle = not busy and self._writable.is_set()
                break

    def _begin(self, request: Request) -> None:
        reply = Reply(self, request, self._clients.heads, self._counters)
        self._current, self._idle = request, False
        self._answering = reply, self._clients.tasks.start(self._answer(request, reply))

    def _refuse(self, refusal: Refusal) -> None:
        fields = self._peer.vetted(Fields([]))
        request = Request(refusal.method or b"", refusal.target or b"", "1.1", fields, False, time())
        reply = Reply(self, request, self._clients.heads, self._counters)
        self._recent.begin(request, reply)
        reply.refuse(refusal.status, Reason(Code.REFUSED, refusal.why))
        self._finished(request, reply)
        self._end()

    def _turn_away(self) -> None:
        self._surplus = False
        self._parser.refuse(Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the edge is at its max_connections"))
        self._advance()

    def _set_reading(self, wanted: bool) -> None:
        if wanted != self._reading and not self._hung_up:
            self._reading = wanted
            self._quiet_since = self._head_since = monotonic()
            (self._transport.resume_reading if wanted else self._transport.pause_reading)()

    def _room_for_body(self) -> None:
        if self._parser.unparsed:
            self._advance()

    async def _answer(self, request: Request, reply: Reply) -> None:
        self._recent.begin(request, reply)
        body = request.body
        if body and body.held:
            asyncio.get_running_loop().call_later(
                _CONTINUE_SECONDS, reply.interim, 100, b"Continue", Fields([])
            )
        try:
            if body and body.raw:
                await tunnel(self._clients.upstream, request, reply)
            elif not ends_here(request, reply):
                await self._responder.respond(request, reply)
        except Exception:
            if not self._clients.tasks.failure.done():
                log.exception("a request failed inside the edge")
            request.keep_alive = False
            reply.fail()
        finally:
            self._current = self._answering = None
            self._finished(request, reply)
        self._quiet_since = self._head_since = monotonic()
        if request.keep_alive:
            self._advance()
        else:
            self._end()

    def write(self, head: bytes, body: bytes | memoryview = b"", tail: bytes = b"") -> None:
        self._outbox.write(head, body, tail)

    async def drain(self) -> None:
        await self._writable.wait()

    def abort(self) -> None:
        if not self.closed:
            self.closed = True
            self._outbox.flush()
            reset(self._transport)

    def _end(self) -> None:
        """Closing with input unread would reset the connection and lose the response (RFC 9112 §9.6)."""
        self._ending = monotonic()
        self._parser.finished, self._parser.unparsed, self._idle = True, b"", False
        self._outbox.flush()
        if self._hung_up:
            self._transport.close()
        elif not self.closed and not self._transport.is_closing():
            self._transport.write_eof()
            self._set_reading(True)

    def close_if_idle(self) -> None:
        if self._current is None:
            self._outbox.flush()
            self._transport.close()
        else:
            self._current.keep_alive = False

    def check_time(self, now: float) -> None:
        settings, unsent = (
            self._settings,
            self._transport.get_write_buffer_size() and undelivered(self._transport),
        )
        if self._active or unsent:
            self._active, self._quiet_since = False, now
        if unsent != self._unsent or not unsent:
            self._unsent, self._sent_since = unsent, now
        if unsent:
            if now - self._sent_since > settings.stall_timeout:
                self._counters.timeouts += 1
                self.abort()
        elif self._ending is not None:
            # Some clients read a refusal only once they have sent the whole of their upload.
            quiet = now - max(self._ending, self._quiet_since) > _LINGER_SECONDS
            if quiet or now - self._ending > max(settings.stall_timeout, _LINGER_SECONDS):
                self._transport.close()
        elif self._surplus:
            self._turn_away()
        elif self._parser.body:
            if (
                self._reading
                and not self._parser.body.raw
                and now - self._quiet_since > settings.stall_timeout
            ):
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
