"""Stores a response that may be stored, hands it to the client and the waiters, or lets the waiters go."""

import asyncio
from math import inf

from freshcdn._proxy.cache.arrival import Arrival
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.fetching.misses import explained
from freshcdn._proxy.cache.heads import fresh
from freshcdn._proxy.cache.locks import UNCACHEABLE, CacheLock, FetchResult, Release
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.fields import serialise
from freshcdn._proxy.profiles.decisions import MARK_SECONDS, Crowd, Delivery, Fetched, Forward, Keep
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.upstream.client import Answer

_STREAM_SECONDS = 1
"""How long others wait for the end of a body that may be a stream."""
_ABANDONED = Account(Reason(Code.PARTIAL, "the client left before the body had come"))
_PURGED = Account(Reason(Code.PURGED, "a purge or a newer response came while it was being fetched"))


class Keeper:
    """The second half of a `Fill`, which has the first."""

    def __init__(
        self, context: Context, strategy: Strategy, transaction: Transaction, lock: CacheLock
    ) -> None:
        self._context, self._strategy, self._transaction, self._lock = context, strategy, transaction, lock
        self._arrival: Arrival | None = None
        self._worth_finishing = strategy.uplink.buffers

    def needed(self) -> bool:
        """Whether to go on once the client has left."""
        if self._worth_finishing or (self._arrival and self._arrival.heard):
            return True
        return self._lock.waiters > 0 and self._lock.result is None

    def _keep_whole(
        self, keep: Keep, fetched: Fetched, phrase: bytes, body: bytes, confirmed_by: int | None = None
    ) -> None:
        """The client whose request was forwarded also gets the fields that are withheld from others."""
        transaction, (key, entry) = self._transaction, self._entry(keep, fetched, phrase, body)
        account = self._store(keep, fetched, key, entry)
        own = self._strategy.uplink.waited(transaction, self._lock)
        if keep.withheld:
            own += serialise(keep.fields.only(keep.withheld))
        delivery = self._delivery(
            Outcome.REVALIDATED if confirmed_by else Outcome.MISS, account, confirmed_by
        )
        age = None if confirmed_by or entry.planned else keep.fields.get(b"age", b"0")
        transaction.reply.stored(entry, fetched.received, delivery, own, age)

    async def _keep_as_it_comes(self, keep: Keep, fetched: Fetched, answer: Answer) -> None:
        transaction, reply, now = self._transaction, self._transaction.reply, answer.received
        key, entry = self._entry(keep, fetched, answer.reason, b"")
        admitted = self._context.store.admits(key, entry, self._lock.watch)
        delivery = self._delivery(
            Outcome.MISS, fresh(entry, entry.lifetime, now, keep.reason) if admitted else _PURGED
        )
        if b"age" not in keep.fields:
            keep.fields.add(b"Age", b"0")
        reply.body_follows = answer.readable
        reply.start(answer.status, answer.reason, keep.fields, answer.length, delivery)
        self._worth_finishing = answer.length is not None
        self._arrival, timer = Arrival(answer, reply), None
        if not admitted:
            self._lock.release(FetchResult(Release.PURGED))
        elif not self._strategy.holdings.worth_waiting_for(transaction.request, entry):
            self._let_go()
        elif keep.may_be_stream:
            timer = asyncio.get_running_loop().call_later(_STREAM_SECONDS, self._let_go)
        else:
            self._lock.release(FetchResult(Release.ARRIVING, key, entry, now, self._arrival))

        def store(body: bytes) -> None:
            entry.complete(body)
            account = self._store(keep, fetched, key, entry)
            reply.account = delivery.account._replace(ttl=account.ttl) if account.stored else account

        def give_up(reason: Reason) -> None:
            reply.account, self._worth_finishing = Account(reason), False
            self._let_go()
            if transaction.stored:
                self._context.store.withdraw(transaction.key, answer.requested)

        try:
            await self._arrival.gather(self._context.read_ahead, store, give_up)
        except asyncio.CancelledError:
            if not answer.ended:
                reply.account = _ABANDONED
            raise
        finally:
            if timer:
                timer.cancel()

    async def _share_error(self, answer: Answer) -> None:
        """Those who wait read it as it arrives. Nothing is stored."""
        transaction, (profile, holdings, _), now = self._transaction, self._strategy, answer.received
        entry = Entry(answer.status, answer.reason, answer.fields, b"", now, inf, now)
        entry.guests_only, entry.vary = True, profile.vary(transaction.request.target, answer.fields)
        key = holdings.key(transaction.base, transaction.request.fields, entry.vary)
        self._arrival = Arrival(answer, transaction.reply)
        self._lock.release(FetchResult(Release.ARRIVING, key, entry, now, self._arrival, answer.status))

        def whole(body: bytes) -> None:
            entry.complete(body)
            self._lock.release(FetchResult(Release.FETCHED, key, entry, now, status=answer.status))

        failed = FetchResult(Release.FAILED, status=answer.status)
        await self._arrival.gather(self._context.read_ahead, whole, lambda _: self._lock.release(failed))

    def _entry(self, keep: Keep, fetched: Fetched, phrase: bytes, body: bytes) -> tuple[bytes, Entry]:
        times = fetched.received - keep.age, keep.lifetime, fetched.requested
        entry = Entry(fetched.status, phrase, keep.fields, body, *times, keep.withheld)
        entry.guests_only = keep.guests_only
        if entry.trail:
            self._context.behind_a_cache = True
        return self._strategy.holdings.place(self._transaction, entry, keep.fields), entry

    def _store(self, keep: Keep, fetched: Fetched, key: bytes, entry: Entry) -> Account:
        transaction, holdings, lock = self._transaction, self._strategy.holdings, self._lock
        if not self._context.store.admits(key, entry, lock.watch):
            lock.release(FetchResult(Release.PURGED))
            return _PURGED
        holdings.hold(transaction, key, entry, fetched, lock)
        if holdings.worth_waiting_for(transaction.request, entry):
            self._context.locks.mark_cacheable(transaction, entry)
            lock.release(FetchResult(Release.FETCHED, key, entry, fetched.received))
        else:
            self._let_go()
        return fresh(entry, entry.lifetime, fetched.received, keep.reason)

    def _let_go(self, crowd: Crowd = Crowd.HIT_FOR_MISS, seconds: float = MARK_SECONDS) -> None:
        """Release the waiters, with nothing to share."""
        self._context.locks.mark_uncacheable(self._transaction, crowd, seconds)
        self._lock.release(FetchResult(Release.NEXT) if crowd is Crowd.ONE_BY_ONE else UNCACHEABLE)

    def _delivery(self, outcome: Outcome, account: Account, origin_status: int | None = None) -> Delivery:
        transaction = self._transaction
        if transaction.forward is not Forward.URI_MISS or transaction.personal:
            account = explained(account, transaction, self._context.store.memory.entries)
            outcome = Outcome.PASS if transaction.forward is Forward.METHOD else outcome
        return transaction.delivery(outcome, account, origin_status)
