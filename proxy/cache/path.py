"""The one request path: screen, look up, serve or wait on a cache lock, and else fill.

docs/internals/request-path.md has the picture.
"""

import asyncio
from collections.abc import Coroutine
from operator import methodcaller
from time import time
from typing import Any

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.fetching.crowds import wait_and_share
from freshcdn._proxy.cache.fetching.fallback import stand_in
from freshcdn._proxy.cache.fetching.fetches import Fetches
from freshcdn._proxy.cache.fetching.relay import Relay
from freshcdn._proxy.cache.heads import Heads, fresh
from freshcdn._proxy.cache.locks import CacheLock, FetchResult, Release
from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import NO_DIRECTIVES
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.freshness import Use
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.validation import CONDITIONS
from freshcdn._proxy.profiles.decisions import Bypass, Delivery, Forward, Lookup, Purging, Refuse
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge

# A waiter may find that the fetch was purged, and then that the next was for another variant.
_MAX_WAITS = 3
_OF_ONE_CLIENT = CONDITIONS | {b"range", b"if-range", b"cache-control"}
_HIT_FOR_PASS = Reason(Code.HIT_FOR_PASS, "a recent response could not be stored, so none is for a while")
_STALE = {
    Use.STALE: Reason(Code.MAX_STALE, "the stored copy is stale, and the request's max-stale accepts that"),
    Use.STALE_WHILE_REVALIDATE: Reason(
        Code.STALE_WHILE_REVALIDATE, "the stored copy is stale, and is served while it is refreshed"
    ),
}


class Cache:
    def __init__(self, context: Context, strategy: Strategy) -> None:
        self._context, self._strategy, self._locks = context, strategy, context.locks
        self._profile, self._holdings, self._uplink = strategy
        self.heads = Heads(context.settings.name.encode(), strategy.profile, context.settings.reasons)
        self.relay = Relay(context, strategy)
        self._fetches = Fetches(context, strategy, self._serve, self._refresh_behind)
        self._particular, self._stamp = self._profile.particular, self._profile.stamp
        self._is_particular = methodcaller("has_any", self._particular)

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        """The short way, for a plain GET whose copy in memory is fresh."""
        holdings, base = self._holdings, self._profile.key(target, fields)
        if base is None:
            return None
        key, entry = holdings.find(base, fields, now)
        if entry is None or (now >= entry.wire_until and not self._prepare(entry, target, fields, now)):
            return None
        if self._particular and fields.derived(self._is_particular, self._particular):
            return None
        if stamp := self._stamp:
            entry.hits += 1
            entry.wire = b"".join((entry.head, stamp(entry.hits, now), b"\r\n")), entry.body
        holdings.touch(key, now)
        if holdings.learns:
            holdings.on_request(key, now)
        return entry

    def _prepare(self, entry: Entry, target: bytes, fields: Fields, now: float) -> bool:
        """Make an entry's hit ready. False if it is not fresh, or this request would get another."""
        age, lifetime = max(0.0, now - entry.born), self._holdings.lifetime(entry, now)
        if self._profile.use(entry, age, lifetime, 0, NO_DIRECTIVES) is not Use.FRESH:
            return False
        if self.heads.renew_hit(entry, lifetime, now):
            return True
        shown = fields.parsed()
        if shown.has_any(self._profile.particular):
            return False
        self.heads.prepare_hit(Request(b"GET", target, "1.1", shown, True, now), entry, lifetime, now)
        return True

    async def respond(self, request: Request, reply: Reply) -> None:
        match decision := self._profile.screen(request):
            case Lookup():
                if decision.directives.purged:  # Redis has the purge, but this request may have overtaken it
                    await self._context.store.redis.hear_purges()
                await self._look_up(self._begin(decision, reply))
            case Bypass(reason):
                await self.relay.forward(request, reply, reason, purging=self._profile.invalidates)
            case Refuse(reason, status):
                reply.refuse(status, reason)
            case Purging(reason, target, answer, soft, host):
                delay = self._context.settings.purge_delay
                purging = self._context.tasks.start(self._purge(Purge(target, soft=soft, host=host), delay))
                if not delay:
                    await asyncio.shield(purging)
                reply.json(answer, Delivery(Outcome.PASS, Account(reason), detail=b"detail=purge"))

    async def _purge(self, purge: Purge, delay: float) -> None:
        await asyncio.sleep(delay)
        await self._context.store.purge(purge)

    def _begin(self, lookup: Lookup, reply: Reply) -> Transaction:
        request = lookup.request
        base = self._profile.key(request.target, request.fields)
        assert base is not None
        transaction = Transaction(lookup, reply, base)
        transaction.key, transaction.stored = self._holdings.find(base, request.fields, request.arrived)
        reply.conditional, reply.cuts = lookup.conditional, self._profile.cuts_ranges
        return transaction

    async def _look_up(self, transaction: Transaction) -> None:
        request, waits = transaction.request, 0
        if self._holdings.learns:
            self._holdings.on_request(transaction.key, request.arrived)
        while not (transaction.stored and self._serve(transaction, transaction.stored)):
            if self._locks.hit_for_pass(transaction):
                transaction.reply.conditional, transaction.reply.cuts = False, None
                return await self.relay.forward(request, transaction.reply, _HIT_FOR_PASS, purging=False)
            collapses = waits < _MAX_WAITS and self._locks.collapses(transaction)
            lock = self._locks.get(transaction.key) if collapses else None
            if lock is None or not self._uplink.may_wait(transaction, lock):
                return await self._fetches.start(transaction, collapses)
            release = await wait_and_share(self._strategy, transaction, lock)
            if release is None:
                return
            if release in (Release.UNCACHEABLE, Release.SERVER_ERROR, Release.TIMED_OUT):
                waits = _MAX_WAITS
            elif release is not Release.NEXT:
                waits += 1

    def _serve(self, transaction: Transaction, entry: Entry, lock: CacheLock | None = None) -> bool:
        """Answer from the stored copy, if the rules allow it. With a `lock`, that came from Redis."""
        holdings, reply, key, now = self._holdings, transaction.reply, transaction.key, time()
        age, lifetime = max(0.0, now - entry.born), holdings.lifetime(entry, now)
        window = 0 if age < lifetime else holdings.windows(transaction.request, key, entry).while_revalidating
        use = self._profile.use(entry, age, lifetime, window, transaction.lookup.directives)
        if use is Use.VALIDATE or (use is not Use.FRESH and reply.background):
            if age >= entry.rests_until:
                return False
            transaction.forward = Forward.STALE
            return bool(stand_in(self._strategy, transaction, "the origin failed a moment ago"))
        holdings.touch(key, now)
        if lock:  # first, or a stale copy from Redis would find its own refresh under way
            self._locks.mark_cacheable(transaction, entry)
            lock.release(FetchResult(Release.LOADED, key, entry))
        if use is Use.FRESH:
            delivery = Delivery(Outcome.REDIS_HIT if lock else Outcome.HIT, fresh(entry, lifetime, now))
        else:
            delivery = Delivery(Outcome.STALE, Account(_STALE[use], True, lifetime - age))
        if use is Use.STALE_WHILE_REVALIDATE and self._refresh_behind(transaction.request):
            delivery = delivery._replace(detail=self._uplink.refresh_detail)
        reply.stored(entry, now, delivery)
        return True

    # With no client waiting

    async def refetch(self, target: bytes, fields: Fields) -> None:
        """Bring a response that is stale or missing up to date."""
        if refresh := self._refresh(target, fields, time()):
            await refresh

    def _refresh_behind(self, request: Request) -> bool:
        """False if a fetch of its key is under way already."""
        if refresh := self._refresh(request.target, request.fields, request.arrived):
            self._context.tasks.start(refresh)
        return refresh is not None

    def _refresh(self, target: bytes, fields: Fields, arrived: float) -> Coroutine[Any, Any, None] | None:
        request = Request(b"GET", target, "1.1", Fields(fields.without(_OF_ONE_CLIENT)), True, arrived)
        if not isinstance(lookup := self._profile.screen(request), Lookup):
            return None
        transaction = self._begin(lookup, Reply(None, request, self.heads, self._context.counters))
        return None if self._locks.get(transaction.key) else self._fetches.start(transaction, collapses=True)
