"""The one request path: answer from the store, wait on a cache lock, or fetch."""

import asyncio
from collections.abc import Coroutine
from copy import copy
from http import HTTPStatus
from time import time
from typing import Any

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.exchange import Exchange
from freshcdn._proxy.cache.locks import UNCACHEABLE, CacheLock, FetchResult, Release
from freshcdn._proxy.cache.reply import Reply, prepare_hit
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import NO_DIRECTIVES, RequestDirectives, request_directives
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.freshness import Use, use_of
from freshcdn._proxy.http.normalising import folded_encodings, without_reloads
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.validation import CONDITIONS, FOR_THE_ORIGIN
from freshcdn._proxy.store.claims import Claim
from freshcdn._proxy.store.entry import Entry

# A waiter may find that the fetch was purged, and then that the next was for another variant.
_MAX_WAITS = 3
_POLL_SECONDS = 0.01
_OF_ONE_CLIENT = CONDITIONS | {b"range", b"if-range", b"cache-control"}
_NOTHING_STALE = RequestDirectives(max_stale=-1)


class Cache:
    def __init__(self, context: Context, strategy: Strategy) -> None:
        self._context, self._strategy = context, strategy
        self._settings, self._locks = context.settings, context.locks
        self._name = context.settings.name.encode()
        self._ignored = context.store.ignored_parameters

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        strategy = self._strategy
        key, entry = strategy.lookup(self._ignored.strip(target) if self._ignored else target, fields)
        if entry is None:
            return None
        if now >= entry.wire_until:
            if self._use(key, entry, NO_DIRECTIVES, now) is not Use.FRESH:
                return None
            prepare_hit(entry, self._name, now, entry.born + strategy.lifetime(entry, now))
        strategy.touch(key)
        if strategy.learns:
            strategy.on_request(key, now)
        return entry

    async def respond(self, request: Request, reply: Reply) -> None:
        strategy = self._strategy
        if request.method not in (b"GET", b"HEAD"):
            return await self.relay(request, reply, b"fwd=method")
        if request.body or not FOR_THE_ORIGIN.isdisjoint(request.fields):
            return await self.relay(request, reply, b"fwd=bypass")
        request = self._normalised(request)
        directives = request_directives(request.fields)
        if directives.purged:  # Redis has the purge, but this request may have overtaken it
            await self._context.store.redis.hear_purges()
        transaction = self._begin(request, directives, reply)
        if strategy.learns:
            strategy.on_request(transaction.key, request.arrived)
        for waits in range(_MAX_WAITS + 1):
            if self._serve(transaction):
                return
            collapses = waits < _MAX_WAITS and _may_wait(transaction) and self._locks.collapses(transaction)
            lock = self._locks.get(transaction.key) if collapses else None
            if lock is None or not strategy.may_wait(transaction, lock):
                whole = request.method == b"GET" and b"range" not in request.fields
                return await self._fetch(transaction, locking=collapses and whole)
            result = await self._wait(lock)
            if self._share(transaction, lock, result):
                return
            transaction.key, transaction.stored = strategy.lookup(request.target, request.fields)
            if result.release is Release.UNCACHEABLE:
                return await self._fetch(transaction, locking=False)

    async def relay(self, request: Request, reply: Reply, note: bytes, purging: bool = True) -> None:
        personal = self._strategy.is_personal(request.fields)
        transaction = Transaction(request, request_directives(request.fields), reply, personal)
        await Exchange(self._context, self._strategy, transaction).relay(note, purging)

    async def refetch(self, target: bytes, fields: Fields) -> None:
        """Bring a response that is stale or missing up to date, with no client waiting."""
        if refresh := self._refresh(target, fields, time()):
            await refresh

    def _refresh_behind(self, request: Request) -> bool:
        """False if a fetch of its key is under way already."""
        if refresh := self._refresh(request.target, request.fields, request.arrived):
            self._context.tasks.start(refresh)
        return refresh is not None

    def _refresh(self, target: bytes, fields: Fields, arrived: float) -> Coroutine[Any, Any, None] | None:
        fields = Fields(fields.without(_OF_ONE_CLIENT))
        request = self._normalised(Request(b"GET", target, "1.1", fields, True, arrived))
        reply = Reply(None, request, self._name, self._context.counters)
        transaction = self._begin(request, _NOTHING_STALE, reply)
        return None if self._locks.get(transaction.key) else self._fetch(transaction, locking=True)

    def _begin(self, request: Request, directives: RequestDirectives, reply: Reply) -> Transaction:
        key, stored = self._strategy.lookup(request.target, request.fields)
        personal = self._strategy.is_personal(request.fields)
        return Transaction(request, directives, reply, personal, key, stored)

    def _normalised(self, request: Request) -> Request:
        """What is left out of the key is kept from the origin too, so it cannot shape a shared response."""
        settings, fields = self._settings, request.fields
        if not (self._ignored or settings.fold_accept_encoding or settings.ignore_reloads):
            return request
        if settings.fold_accept_encoding:
            folded = b"Accept-Encoding", folded_encodings(fields.get(b"accept-encoding"))
            fields = Fields([*fields.without({b"accept-encoding"}), folded])
        if settings.ignore_reloads and b"cache-control" in fields:
            kept = [(b"Cache-Control", said) for said in without_reloads(fields[b"cache-control"])]
            fields = Fields(fields.without({b"cache-control", b"pragma"}) + kept)
        request = copy(request)
        request.fields = fields
        if self._ignored:
            request.target = self._ignored.strip(request.target)
        return request

    def _use(self, key: bytes, entry: Entry, directives: RequestDirectives, now: float) -> Use:
        lifetime = self._strategy.lifetime(entry, now)
        window = self._strategy.stale_while_revalidate(key, entry)
        return use_of(max(0.0, now - entry.born), lifetime, window, entry.control, directives)

    def _serve(self, transaction: Transaction, lock: CacheLock | None = None) -> bool:
        """Answer from the stored response, if the rules allow it. With a `lock`, that came from Redis."""
        key, entry, now = transaction.key, transaction.stored, time()
        if entry is None or (use := self._use(key, entry, transaction.directives, now)) is Use.VALIDATE:
            return False
        self._strategy.touch(key)
        if lock:  # first, or a stale response from Redis would find its own refresh under way
            self._locks.mark_cacheable(transaction, entry)
            lock.release(FetchResult(Release.LOADED, key, entry))
        if use is Use.FRESH:
            outcome, note = (Outcome.REDIS_HIT, b"hit; detail=redis") if lock else (Outcome.HIT, b"hit")
        else:
            ttl = (entry.born + self._strategy.lifetime(entry, now) - now) // 1
            outcome, note = Outcome.STALE, b"hit; ttl=%d" % ttl
        if use is Use.STALE_WHILE_REVALIDATE and self._refresh_behind(transaction.request):
            note += self._strategy.refresh_note
        transaction.reply.stored(entry, now, outcome, note)
        return True

    async def _wait(self, lock: CacheLock) -> FetchResult:
        lock.waiters += 1
        try:
            async with asyncio.timeout(self._strategy.lock_timeout):
                return await lock.wait()
        except TimeoutError:
            return UNCACHEABLE
        finally:
            lock.waiters -= 1

    def _share(self, transaction: Transaction, lock: CacheLock, result: FetchResult) -> bool:
        """Answer a waiter with what the fetch brought, if the rules allow it."""
        strategy, request, entry, now = self._strategy, transaction.request, result.entry, time()
        note = b"fwd=%b; collapsed" % (b"stale" if transaction.stored else b"uri-miss")
        if result.error:
            Exchange(self._context, strategy, transaction).fail(result.error, note)
            return True
        if entry is None or not strategy.may_share(transaction, entry, now):
            return False
        if result.key != strategy.key(request.target, request.fields, entry.vary):
            return False
        if result.release is Release.LOADED:
            transaction.reply.stored(entry, now, Outcome.REDIS_HIT, b"hit; detail=redis")
        else:
            transaction.reply.stored(entry, now, Outcome.COLLAPSED, note, strategy.waited(transaction, lock))
        return True

    def _fetch(self, transaction: Transaction, locking: bool) -> Coroutine[Any, Any, None]:
        """If `locking`, the cache lock is taken at once, and other requests for the key wait for this one."""
        request = transaction.request
        lock = CacheLock(self._context.store.lease(request.target, request.fields))
        if locking:
            self._locks.acquire(transaction.key, lock)
        return self._load_or_fetch(transaction, lock, locking)

    async def _load_or_fetch(self, transaction: Transaction, lock: CacheLock, locking: bool) -> None:
        key, reply = transaction.key, transaction.reply
        exchange = Exchange(self._context, self._strategy, transaction, lock)
        reply.needed = exchange.needed
        with lock.lease:
            try:
                if await self._load(transaction, lock, locking):
                    return
                if transaction.directives.only_if_cached:
                    why = "nothing usable is stored, and the request says only-if-cached"
                    reply.explain(HTTPStatus.GATEWAY_TIMEOUT, why, Outcome.ERROR, b"detail=only-if-cached")
                elif await exchange.fetch(whole=locking):
                    self._refresh_behind(transaction.request)
            finally:
                lock.release(UNCACHEABLE)
                self._locks.remove(key, lock)
                reply.needed = (
                    bool  # the exchange refers back to it, and the cycle would wait for the collector
                )

    async def _load(self, transaction: Transaction, lock: CacheLock, locking: bool) -> bool:
        """Answer from Redis, waiting while another worker fetches the key. False if we must fetch it."""
        claims, claim = self._context.claims, Claim.TAKEN
        deadline = time() + self._settings.coalesce_timeout
        while True:
            transaction.key, transaction.stored = await self._strategy.load(transaction, lock.lease)
            if self._serve(transaction, lock):
                return True
            if not (locking and claims and claim is Claim.TAKEN and lock.lease.valid and time() < deadline):
                return False
            # Whatever the answer, Redis is read again: another worker may have just finished.
            claim = await claims.take(transaction.key)
            if claim is Claim.OURS:
                self._context.tasks.start(claims.hold(transaction.key, _shared(lock)))
            elif claim is Claim.TAKEN:
                await asyncio.sleep(_POLL_SECONDS)


async def _shared(lock: CacheLock) -> bool:
    return (await lock.wait()).release not in (Release.UNCACHEABLE, Release.FAILED)


def _may_wait(transaction: Transaction) -> bool:
    directives = transaction.directives
    if directives.no_cache or directives.no_store or directives.only_if_cached or directives.max_age == 0:
        return False
    return b"text/event-stream" not in transaction.request.fields.get(b"accept", b"")
