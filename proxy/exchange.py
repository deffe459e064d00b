"""One request to the upstream: its response is streamed to the client and, if it may be, stored."""

from dataclasses import dataclass, field
from enum import Enum, auto
from http import HTTPStatus
from time import time
from typing import NamedTuple

from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.flights import Flight, Passes
from freshcdn._proxy.lifetimes import Lifetimes
from freshcdn._proxy.reply import Reply
from freshcdn._proxy.request import Request
from freshcdn._proxy.rules.directives import RequestDirectives, response_control
from freshcdn._proxy.rules.fields import Fields, serialise
from freshcdn._proxy.rules.freshness import SERVER_ERRORS, initial_age, may_stand_in
from freshcdn._proxy.rules.ranges import complete_length
from freshcdn._proxy.rules.storing import invalidated, local_target, may_store, sets_cookie, states_lifetime
from freshcdn._proxy.rules.validation import (
    CONDITIONS,
    KEPT_IN_304,
    conditions_for,
    confirms,
    freshened,
    not_modified,
)
from freshcdn._proxy.rules.vary import variant, vary_names
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.claims import Claims
from freshcdn._proxy.store.entry import Entry, vary_marker
from freshcdn._proxy.store.keys import Purge, variant_key
from freshcdn._proxy.store.tiers import Lease, Store
from freshcdn._proxy.upstream import Answer, Upstream, UpstreamError

_SMALL_BYTES = 65_536
"""A body this small is stored even while large ones take up all the room for reading ahead."""


class Release(Enum):
    """Why the requests that waited for a fetch may go on."""

    FETCHED = auto()
    LOADED = auto()
    """Redis had it."""
    PURGED = auto()
    UNSHARED = auto()
    FAILED = auto()


class FetchResult(NamedTuple):
    release: Release
    key: bytes = b""
    entry: Entry | None = None
    error: UpstreamError | None = None


@dataclass
class Gateway:
    """What a worker's exchanges share."""

    settings: EdgeSettings
    store: Store
    upstream: Upstream
    lifetimes: Lifetimes
    claims: Claims | None
    """None if this is the only worker."""
    passes: Passes = field(default_factory=Passes)
    arriving_bytes: int = 0
    """Of bodies read ahead of their clients, to be stored."""


class Exchange:
    def __init__(
        self,
        gateway: Gateway,
        request: Request,
        directives: RequestDirectives,
        reply: Reply,
        key: bytes = b"",
        stored: Entry | None = None,
    ) -> None:
        self._gateway, self._request, self._directives, self._reply = gateway, request, directives, reply
        self._stored = stored
        self._key = key
        self._lease: Lease | None = None
        self._flight: Flight[FetchResult] = Flight()

    async def relay(self, note: bytes) -> None:
        """Forward a request that the store cannot answer, and purge what it changes (RFC 9111 §4.4)."""
        request, upstream, store = self._request, self._gateway.upstream, self._gateway.store
        hosts = [upstream.host, request.fields.get(b"host", upstream.host)]
        try:
            fields = upstream.forwarded(request)
            with await upstream.send(request.method, request.target, fields, request.body) as answer:
                for target in invalidated(
                    request.method, request.target, hosts, answer.status, answer.fields
                ):
                    await store.purge(Purge(target))
                # A POST's response can be the new representation of its own target (RFC 9110 §9.3.3).
                keep = (
                    (request.method, answer.status) == (b"POST", 200)
                    and local_target(answer.fields.get(b"content-location"), request.target, hosts)
                    == request.target
                    and states_lifetime(answer.fields, response_control(answer.fields))
                    and self._storable(answer.status, answer.fields)
                )
                self._reply.start(
                    answer.status, answer.reason, answer.fields, answer.length, Outcome.PASS, note
                )
                with store.lease(request.target) as lease:
                    await self._stream(answer, lease, keep)
        except UpstreamError as error:
            if request.body and (refusal := request.body.refusal):
                self._reply.explain(refusal.status, refusal.why, Outcome.REFUSED, b"detail=refused")
            else:
                self.fail(error, note)

    async def fetch(self, flight: Flight[FetchResult], lease: Lease, whole: bool) -> bool:
        """Forward a GET or HEAD; if `whole`, without the client's conditions, to get a body to store.

        Says whether the client got part of a response that is worth fetching whole.
        """
        self._flight, self._lease = flight, lease
        request, upstream, stored = self._request, self._gateway.upstream, self._stored
        if stored is None:
            note = b"fwd=uri-miss" if self._key == request.target else b"fwd=vary-miss"
        else:
            note = b"fwd=request" if time() - stored.born < stored.lifetime else b"fwd=stale"
        ours = conditions_for(stored.fields) if stored else []
        fields = upstream.forwarded(request, CONDITIONS if whole or ours else frozenset())
        try:
            with await upstream.send(request.method, request.target, fields + ours) as answer:
                if not (stored and ours and answer.status == 304):
                    return await self._deliver(answer, lease, note)
                if confirms(stored.fields, answer.fields):
                    self._freshen(stored, answer, lease, note)
                    return False
            # The 304 is about some other response, so it may update nothing (RFC 9111 §4.3.4).
            with await upstream.send(request.method, request.target, fields) as answer:
                return await self._deliver(answer, lease, note)
        except UpstreamError as error:
            flight.land(FetchResult(Release.FAILED, error=error))
            self.fail(error, note)
            return False

    def fail(self, error: UpstreamError, note: bytes) -> None:
        if self._reply.started or not self._stand_in(self._gateway.settings.stale_if_unreachable, note):
            forbidden = self._stored and self._stored.control.never_stale  # RFC 9111 §5.2.2.2
            status = HTTPStatus.GATEWAY_TIMEOUT if forbidden else error.status
            self._reply.explain(status, error.why, Outcome.ERROR, note)

    def _stand_in(self, grace: float, note: bytes) -> bool:
        # A purge or a newer response may have come since the request began.
        fallback = self._stored if self._lease and self._lease.valid else None
        stored, now = self._gateway.store.memory.entries.get(self._key, fallback), time()
        if stored is None or not stored.status:
            return False
        if not may_stand_in(now - stored.born, stored.lifetime, stored.control, self._directives, grace):
            return False
        ttl = (stored.born + stored.lifetime - now) // 1
        self._reply.stored(stored, now, Outcome.STALE, b"%b; ttl=%d; detail=stale-if-error" % (note, ttl))
        return True

    def _freshen(self, stored: Entry, answer: Answer, lease: Lease, note: bytes) -> None:
        fields = freshened(stored.fields, answer.fields)
        entry = None
        if self._storable(stored.status, fields):
            entry = self._keep(stored.status, stored.reason, fields, stored.body, answer, lease)
        else:
            self._unshared()
            self._forget(response_control(fields).no_store or response_control(fields).private)
        entry = entry or Entry(stored.status, stored.reason, fields, stored.body, answer.received, 0, 0)
        own = serialise(answer.fields.only(entry.control.withheld - {b"cache-control", b"vary"}))
        note += b"; fwd-status=%d" % answer.status
        self._reply.stored(entry, answer.received, Outcome.REVALIDATED, note, own)

    async def _deliver(self, answer: Answer, lease: Lease, note: bytes) -> bool:
        request, status, fields, stored = self._request, answer.status, answer.fields, self._stored
        if status in SERVER_ERRORS and self._stand_in(0, b"%b; fwd-status=%d" % (note, status)):
            self._unshared()
            return False
        if request.method == b"HEAD" and stored and status == stored.status == 200:  # RFC 9111 §4.3.5
            if confirms(stored.fields, fields) and answer.length in (None, len(stored.body)):
                if conditions_for(fields):
                    self._freshen(stored, answer, lease, note)
                    return False
            else:
                self._forget(True)
        limit = self._gateway.settings.max_object_bytes
        keep = request.method == b"GET" and self._storable(status, fields) and (answer.length or 0) <= limit
        if not keep and request.method == b"GET" and status not in (206, 304, 416):
            self._unshared()
            self._forget(status in (200, 404, 410) and b"authorization" not in request.fields)
        outcome = Outcome.MISS if keep else Outcome.PASS
        if b"age" not in fields and keep:
            fields = Fields([*fields.pairs, (b"Age", b"0")])
        if not request.plain and not_modified(request.fields, status, fields, answer.received):
            kept = Fields(fields.only(KEPT_IN_304 | {b"age", b"cache-status"}))
            self._reply.start(
                304, b"Not Modified", kept, None, outcome, b"%b; fwd-status=%d" % (note, status)
            )
        else:
            self._reply.start(status, answer.reason, fields, answer.length, outcome, note)
        await self._stream(answer, lease, keep)
        if status != 206 or self._gateway.passes.holds(self._key, answer.received):
            return False
        return (complete_length(fields) or limit + 1) <= limit and self._storable(200, fields)

    async def _stream(self, answer: Answer, lease: Lease, keep: bool) -> None:
        """A body that is being kept arrives at the upstream's pace, and any other at the client's."""
        gateway, reply, limit = self._gateway, self._reply, self._gateway.settings.max_object_bytes
        room = max(gateway.settings.memory_bytes // 4, limit)
        chunks: list[bytes] = []
        gathered = 0
        try:
            while not answer.ended and (keep or reply.listening):
                if chunk := await answer.read():
                    reply.send(chunk)
                if keep:
                    chunks.append(chunk)
                    gathered += len(chunk)
                    gateway.arriving_bytes += len(chunk)
                    if gathered > limit or (gathered > _SMALL_BYTES and gateway.arriving_bytes > room):
                        keep, chunks = False, []
                        self._unshared()
                if not keep:
                    await reply.drain()
                    gateway.arriving_bytes -= gathered
                    gathered = 0
            if keep:
                self._keep(answer.status, answer.reason, answer.fields, b"".join(chunks), answer, lease)
            reply.finish()
            await reply.drain()
        finally:
            gateway.arriving_bytes -= gathered

    def _storable(self, status: int, fields: Fields) -> bool:
        control = response_control(fields)
        if not may_store(self._request.fields, self._directives, status, fields, control):
            return False
        if sets_cookie(fields, control) and not self._gateway.settings.store_set_cookie:
            return False
        # With no lifetime and no validator, it could never be used.
        learns = self._gateway.lifetimes.learner is not None
        return learns or states_lifetime(fields, control) or bool(conditions_for(fields))

    def _keep(
        self, status: int, reason: bytes, fields: Fields, body: bytes, answer: Answer, lease: Lease
    ) -> Entry | None:
        gateway, target, now = self._gateway, self._request.target, answer.received
        from_a_cache = b"; hit" in answer.fields.get(b"cache-status", b"")
        if not lease.valid or (from_a_cache and gateway.store.just_purged(target)):
            self._flight.land(FetchResult(Release.PURGED))
            return None
        names = vary_names(fields)
        key = variant_key(target, variant(names, self._request.fields)) if names else target
        lifetime = gateway.lifetimes.choose(key, status, fields, response_control(fields), body, now)
        born = now - initial_age(answer.fields, answer.requested, now)
        entry = Entry(status, reason, fields, body, born, lifetime, answer.requested)
        if names:
            gateway.store.put(target, vary_marker(entry))
        gateway.store.put(key, entry)
        if time() - born < lifetime:
            gateway.passes.discard(self._key)
            self._flight.land(FetchResult(Release.FETCHED, key, entry))
        else:
            self._unshared()
        return entry

    def _forget(self, superseded: bool) -> None:
        """Drop the stored response, now that the origin has a newer one that cannot take its place."""
        store = self._gateway.store
        if superseded and self._stored and store.memory.entries.get(self._key) is self._stored:
            store.remove(self._key)

    def _unshared(self) -> None:
        self._gateway.passes.add(self._key, time())
        self._flight.land(FetchResult(Release.UNSHARED))
