"""One request to the upstream: its response is streamed to the client and, if it may be, stored."""

import asyncio
from http import HTTPStatus
from time import time

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.locks import UNCACHEABLE, CacheLock, FetchResult, Release
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import PURGED, response_control
from freshcdn._proxy.http.fields import Fields, serialise
from freshcdn._proxy.http.freshness import SERVER_ERRORS, initial_age, may_stand_in, stated_lifetime
from freshcdn._proxy.http.ranges import complete_length
from freshcdn._proxy.http.storing import SAFE_METHODS, invalidated, local_target, states_lifetime
from freshcdn._proxy.http.validation import (
    CONDITIONS,
    KEPT_IN_304,
    conditions_for,
    confirms,
    freshened,
    not_modified,
)
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.upstream.client import Answer, UpstreamError

_SMALL_BYTES = 65_536
"""A body this small is stored even while large ones take up all the room for reading ahead."""
_STREAM_SECONDS = 1
"""A body with no stated length or lifetime that takes longer may be a stream, so nobody waits for its end."""


class Exchange:
    def __init__(
        self, context: Context, strategy: Strategy, transaction: Transaction, lock: CacheLock | None = None
    ) -> None:
        self._context, self._strategy, self._transaction = context, strategy, transaction
        self._request, self._reply = transaction.request, transaction.reply
        # A lease that was never entered hears of no purge, so it vouches for nothing.
        self._leased = lock is not None
        self._lock = lock or CacheLock(context.store.lease(transaction.request.target))
        self._worth_finishing = strategy.buffers

    def needed(self) -> bool:
        """Whether to go on once the client has left."""
        return self._worth_finishing or (self._lock.waiters > 0 and self._lock.result is None)

    async def relay(self, note: bytes, purging: bool) -> None:
        """Forward a request that the store cannot answer, and purge what it changes (RFC 9111 §4.4)."""
        request, reply, upstream = self._request, self._reply, self._context.upstream
        store, hosts = self._context.store, [upstream.host, request.fields.get(b"host", upstream.host)]
        try:
            fields = upstream.forwarded(request)
            with await upstream.send(
                request.method, request.target, fields, request.body, reply.interim
            ) as answer:
                changed = invalidated(request.method, request.target, hosts, answer.status, answer.fields)
                for target in changed if purging else ():
                    await store.purge(Purge(target))
                # A POST's response can be the new representation of its own target (RFC 9110 §9.3.3).
                keep = (
                    (request.method, answer.status) == (b"POST", 200)
                    and local_target(answer.fields.get(b"content-location"), request.target, hosts)
                    == request.target
                    and states_lifetime(answer.fields, response_control(answer.fields))
                    and self._keeps(answer)
                    and not self._context.settings.fold_accept_encoding  # as this request's was not
                )
                reply.body_follows = answer.readable
                reply.start(answer.status, answer.reason, answer.fields, answer.length, Outcome.PASS, note)
                with self._lock.lease:
                    await self._stream(answer, keep)
        except UpstreamError as error:
            if request.body and (refusal := request.body.refusal):
                reply.explain(refusal.status, refusal.why, Outcome.REFUSED, b"detail=refused")
            else:
                reply.explain(error.status, error.why, Outcome.ERROR, note)
        except asyncio.CancelledError:
            # The client has left, and the origin may have carried its request out all the same.
            if purging and request.method not in SAFE_METHODS and not reply.started:
                self._context.tasks.start(store.purge(Purge(request.target)))
            raise

    async def fetch(self, whole: bool) -> bool:
        """Forward a GET or HEAD; if `whole`, without the client's conditions, to get a body to store.

        Says whether the client got part of a response that is worth fetching whole.
        """
        transaction, request, strategy = self._transaction, self._request, self._strategy
        stored, now = transaction.stored, time()
        if stored is None:
            known = transaction.key != strategy.key(request.target, request.fields)
            note = b"fwd=vary-miss" if known else b"fwd=uri-miss"
        else:
            note = b"fwd=request" if now - stored.born < strategy.lifetime(stored, now) else b"fwd=stale"
        ours = conditions_for(stored.fields) if stored else []
        fields = self._context.upstream.forwarded(request, CONDITIONS if whole or ours else frozenset())
        if self._context.behind_a_cache and self._context.store.may_be_purging(transaction.key):
            fields.append((b"Cache-Control", PURGED))
        try:
            with await strategy.send(transaction, fields + ours, self._lock) as answer:
                if not (stored and ours and answer.status == 304):
                    return await self._deliver(answer, note)
                if confirms(stored.fields, answer.fields):
                    self._freshen(stored, answer, note)
                    return False
            # The 304 is about some other response, so it may update nothing (RFC 9111 §4.3.4).
            with await strategy.send(transaction, fields, self._lock) as answer:
                return await self._deliver(answer, note)
        except UpstreamError as error:
            self._lock.release(FetchResult(Release.FAILED, error=error))
            self.fail(error, note)
            return False

    def fail(self, error: UpstreamError, note: bytes) -> None:
        if self._reply.started or not self._stand_in(self._context.settings.stale_if_unreachable, note):
            stored = self._transaction.stored
            forbidden = stored and stored.control.never_stale  # RFC 9111 §5.2.2.2
            status = HTTPStatus.GATEWAY_TIMEOUT if forbidden else error.status
            self._reply.explain(status, error.why, Outcome.ERROR, note)

    def _stand_in(self, grace: float, note: bytes) -> bool:
        # A purge or a newer response may have come since the request began.
        transaction, now = self._transaction, time()
        stored = self._strategy.lookup(self._request.target, self._request.fields)[1]
        if stored is None:
            stored = transaction.stored
            if not (stored and self._leased and self._lock.lease.spares(stored)):
                return False
        age, lifetime = now - stored.born, self._strategy.lifetime(stored, now)
        if not may_stand_in(age, lifetime, stored.control, transaction.directives, grace):
            return False
        note = b"%b; ttl=%d; detail=stale-if-error" % (note, (lifetime - age) // 1)
        self._reply.stored(stored, now, Outcome.STALE, note)
        return True

    def _freshen(self, stored: Entry, answer: Answer, note: bytes) -> None:
        fields = freshened(stored.fields, answer.fields)
        entry = _entry(stored.status, stored.reason, fields, stored.body, answer)
        if self._strategy.storable(self._transaction, stored.status, fields):
            self._keep(entry, fields)
        else:
            self._uncacheable()
            self._forget(entry.control.no_store or entry.control.private)
        self._send_whole(entry, answer, Outcome.REVALIDATED, note + b"; fwd-status=%d" % answer.status)

    def _send_whole(self, entry: Entry, answer: Answer, outcome: Outcome, note: bytes) -> None:
        """The client whose request was forwarded also gets the fields that are withheld from others."""
        own = self._strategy.waited(self._transaction, self._lock)
        if entry.control.withheld:
            own += serialise(answer.fields.only(entry.control.withheld - {b"cache-control", b"vary"}))
        self._reply.stored(entry, answer.received, outcome, note, own)

    def _keeps(self, answer: Answer) -> bool:
        fits = not answer.endless and (answer.length or 0) <= self._strategy.max_bytes
        return fits and self._strategy.storable(self._transaction, answer.status, answer.fields)

    async def _deliver(self, answer: Answer, note: bytes) -> bool:
        transaction, request, status, fields = self._transaction, self._request, answer.status, answer.fields
        if status in SERVER_ERRORS and self._stand_in(0, b"%b; fwd-status=%d" % (note, status)):
            self._uncacheable()
            return False
        stored = transaction.stored
        if request.method == b"HEAD" and stored and status == stored.status == 200:  # RFC 9111 §4.3.5
            if confirms(stored.fields, fields) and answer.length in (None, len(stored.body)):
                if conditions_for(fields):
                    self._freshen(stored, answer, note)
                    return False
            else:
                self._forget(True)
        keep = request.method == b"GET" and self._keeps(answer)
        if keep and self._strategy.buffers:
            entry = _entry(status, answer.reason, fields, await answer.read_all(), answer)
            self._keep(entry, fields)
            self._send_whole(entry, answer, Outcome.MISS, note)
            return False
        if not keep and request.method == b"GET" and status not in (206, 304, 416):
            self._uncacheable()
            self._forget(status in (200, 404, 410) and not transaction.personal)
        outcome = Outcome.MISS if keep else Outcome.PASS
        if b"age" not in fields and keep:
            fields.add(b"Age", b"0")
        if not request.plain and not_modified(request.fields, status, fields, answer.received):
            kept = Fields(fields.only(KEPT_IN_304 | {b"age", b"cache-status"}))
            self._reply.start(
                304, b"Not Modified", kept, None, outcome, b"%b; fwd-status=%d" % (note, status)
            )
        else:
            self._reply.body_follows = answer.readable
            self._reply.start(status, answer.reason, fields, answer.length, outcome, note)
        timer = self._limit_waiting(answer) if keep else None
        try:
            await self._stream(answer, keep)
        finally:
            if timer:
                timer.cancel()
        if status != 206 or self._context.locks.hit_for_miss(transaction):
            return False
        length = complete_length(fields)
        return bool(
            length
            and length <= self._strategy.max_bytes
            and self._strategy.storable(transaction, 200, fields)
        )

    def _limit_waiting(self, answer: Answer) -> asyncio.TimerHandle | None:
        """Keep nobody waiting for the end of a body that they could not share, or that may have none."""
        control = response_control(answer.fields)
        stated = stated_lifetime(answer.fields, control, answer.received)
        self._worth_finishing = answer.length is not None
        if control.no_cache or (stated == 0 and not self._context.settings.override):
            self._uncacheable()
        elif answer.length is None and not stated:
            return asyncio.get_running_loop().call_later(_STREAM_SECONDS, self._uncacheable)
        return None

    async def _stream(self, answer: Answer, keep: bool) -> None:
        """A body that is being kept arrives at the upstream's pace, and any other at the client's."""
        context, reply, limit = self._context, self._reply, self._strategy.max_bytes
        room = max(context.settings.memory_bytes // 4, limit)
        chunks: list[bytes] = []
        gathered = 0
        try:
            while not answer.ended and (keep or reply.listening):
                if chunk := await answer.read():
                    reply.send(chunk)
                if keep:
                    chunks.append(chunk)
                    gathered += len(chunk)
                    context.arriving_bytes += len(chunk)
                    if gathered > limit or (gathered > _SMALL_BYTES and context.arriving_bytes > room):
                        keep, chunks, self._worth_finishing = False, [], False
                        self._uncacheable()
                if not keep:
                    await reply.drain()
                    context.arriving_bytes -= gathered
                    gathered = 0
            if keep:
                entry = _entry(answer.status, answer.reason, answer.fields, b"".join(chunks), answer)
                self._keep(entry, answer.fields)
            reply.finish()
            await reply.drain()
        finally:
            context.arriving_bytes -= gathered

    def _keep(self, entry: Entry, fields: Fields) -> None:
        key = self._strategy.key(self._request.target, self._request.fields, entry.vary)
        self._context.behind_a_cache |= bool(entry.trail)
        if not self._context.store.admits(key, entry, self._lock.lease):
            self._lock.release(FetchResult(Release.PURGED))
        elif self._strategy.admit(self._transaction, key, entry, fields, self._lock):
            self._context.locks.mark_cacheable(self._transaction, entry)
            self._lock.release(FetchResult(Release.FETCHED, key, entry))
        else:
            self._uncacheable()

    def _forget(self, superseded: bool) -> None:
        """Drop the stored response, now that the origin has a newer one that cannot take its place."""
        store, key, stored = self._context.store, self._transaction.key, self._transaction.stored
        if superseded and stored and store.memory.entries.get(key) is stored:
            store.remove(key)

    def _uncacheable(self) -> None:
        self._context.locks.mark_uncacheable(self._transaction)
        self._lock.release(UNCACHEABLE)


def _entry(status: int, reason: bytes, fields: Fields, body: bytes, answer: Answer) -> Entry:
    """It has no lifetime until a strategy admits it."""
    born = answer.received - initial_age(answer.fields, answer.requested, answer.received)
    return Entry(status, reason, fields, body, born, 0, answer.requested)
