"""A cache fill: one request goes to the upstream, and its response is passed on and, if it may be, stored."""

import asyncio
from math import inf
from time import time

from freshcdn._proxy.cache.arrival import Arrival
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.fetching.fallback import fail, stand_in
from freshcdn._proxy.cache.fetching.misses import explained, forward_of, unfit
from freshcdn._proxy.cache.fetching.uplink import outgoing
from freshcdn._proxy.cache.heads import fresh
from freshcdn._proxy.cache.locks import UNCACHEABLE, CacheLock, FetchResult, Release
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import PURGED
from freshcdn._proxy.http.fields import serialise
from freshcdn._proxy.http.freshness import SERVER_ERRORS
from freshcdn._proxy.http.ranges import complete_length
from freshcdn._proxy.http.storing import WITHDRAWALS
from freshcdn._proxy.http.validation import CONDITIONS, conditions_for, confirms, freshened
from freshcdn._proxy.profiles.decisions import MARK_SECONDS, Crowd, Decline, Fetched, Forward, Keep, Refuse
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.upstream.client import Answer, UpstreamError

_STREAM_SECONDS = 1
"""How long others wait for the end of a body that may be a stream."""
_PARTS = CONDITIONS | {b"range", b"if-range"}
_PURGED = Reason(Code.PURGED, "a purge or a newer response came while it was being fetched")


class Fill:
    def __init__(
        self, context: Context, strategy: Strategy, transaction: Transaction, lock: CacheLock
    ) -> None:
        self._context, self._strategy, self._transaction, self._lock = context, strategy, transaction, lock
        self._profile, self._holdings, self._uplink = strategy
        self._request, self._reply = transaction.request, transaction.reply
        self._method = self._request.method
        self._arrival: Arrival | None = None
        self._worth_finishing = self._uplink.buffers
        self.whole_is_storable = False
        """Set if the client got a part of a response that is worth fetching whole."""

    def needed(self) -> bool:
        """Whether to go on once the client has left."""
        if self._worth_finishing or (self._arrival and self._arrival.heard):
            return True
        return self._lock.waiters > 0 and self._lock.result is None

    async def run(self, whole: bool) -> None:
        """If `whole`, ask for a body to store, whatever part of it the client wants."""
        context, transaction, request, lock = self._context, self._transaction, self._request, self._lock
        stored, send = transaction.stored, self._uplink.send
        transaction.forward = forward_of(transaction, self._holdings, time())
        ours = self._profile.conditions(request, stored) if stored else []
        if whole and self._method == b"HEAD":
            self._method = b"GET"
        omit = _PARTS if whole else CONDITIONS if ours else frozenset()
        target, fields = outgoing(context.upstream, self._profile, request, omit, bypassed=False)
        if context.behind_a_cache and context.store.may_be_purging(transaction.key):
            fields.append((b"Cache-Control", PURGED))
        try:
            with await send(transaction, self._method, target, fields + ours, lock) as answer:
                if not (stored and ours and answer.status == 304):
                    return await self.deliver(answer, whole)
                if self._profile.confirms(stored, answer.fields):
                    return self._freshen(stored, answer)
            # The 304 is about some other response, so it may update nothing (RFC 9111 §4.3.4).
            with await send(transaction, self._method, target, fields, lock) as answer:
                await self.deliver(answer, whole)
        except UpstreamError as error:
            lock.release(FetchResult(Release.FAILED, error=error))
            fail(self._strategy, transaction, error, lock.watch)

    def _freshen(self, stored: Entry, answer: Answer) -> None:
        """The origin has confirmed the stored copy."""
        before, times = stored.fields, (answer.requested, answer.received)
        fields, learnt = freshened(before, answer.fields), inf if self._holdings.learns else None
        fetched = Fetched(stored.status, fields, len(stored.body), *times, answer.fields, before, learnt)
        decision = self._profile.judge(self._transaction.lookup, fetched)
        if isinstance(decision, Keep):
            return self._keep_and_send(decision, fetched, stored.phrase, stored.body, answer.status)
        self._decline(decision)
        if decision.reason.code in (Code.PRIVATE, Code.NO_STORE):
            self._context.store.withdraw(self._transaction.key, answer.requested)
        entry = Entry(stored.status, stored.phrase, fields, stored.body, answer.received, 0, answer.requested)
        delivery = self._transaction.delivery(Outcome.REVALIDATED, Account(decision.reason), answer.status)
        self._reply.stored(entry, answer.received, delivery)

    async def deliver(self, answer: Answer, whole: bool = False) -> None:
        transaction, status, stored = self._transaction, answer.status, self._transaction.stored
        if status in SERVER_ERRORS and self._stand_in(status):
            return
        if self._method == b"HEAD" and stored and status == stored.status == 200:  # RFC 9111 §4.3.5
            if not confirms(stored.fields, answer.fields) or answer.length not in (None, len(stored.body)):
                self._context.store.withdraw(transaction.key, answer.requested)
            elif conditions_for(answer.fields):
                return self._freshen(stored, answer)
        learnt = inf if self._holdings.learns else None
        fetched = Fetched(
            status, answer.fields, answer.length, answer.requested, answer.received, None, None, learnt
        )
        decision = self._judge(fetched, answer)
        if status in WITHDRAWALS or not isinstance(decision, Keep):
            self._withdraw(answer)
        if isinstance(decision, Refuse):
            self._decline(decision)
            delivery = transaction.delivery(Outcome.ERROR, Account(decision.reason), status)
            return self._reply.explain(decision.status, decision.reason.words, delivery)
        if not whole:  # the origin has dealt with the range
            self._reply.cuts = None
        if isinstance(decision, Decline):
            if self._method != b"HEAD" and status not in (206, 304, 416):
                self._decline(decision)
            await self._pass_on(decision, answer)
        elif self._uplink.buffers:
            self._keep_and_send(decision, fetched, answer.reason, await answer.read_all(), None)
        else:
            await self._keep_as_it_comes(decision, fetched, answer)

    def _stand_in(self, status: int) -> bool:
        stood_in = stand_in(
            self._strategy, self._transaction, f"the origin answered {status}", status, self._lock.watch
        )
        if stood_in:  # the crowd gets the same, and the next one waits for a single fetch again
            self._context.locks.mark_cacheable(self._transaction, stood_in)
            self._lock.release(FetchResult(Release.SERVER_ERROR, status=status))
        return stood_in is not None

    def _judge(self, fetched: Fetched, answer: Answer) -> Keep | Decline | Refuse:
        """The profile's decision, unless the response could not be stored under any."""
        transaction, room = self._transaction, self._context.read_ahead
        if fetched.status == 206 and not self._uplink.buffers:
            fetched = fetched._replace(status=200, length=complete_length(fetched.fields))
        decision = self._profile.judge(transaction.lookup, fetched)
        if not isinstance(decision, Keep) or self._uplink.buffers:
            return decision
        if (fetched.length or 0) > room.each:
            return Decline(room.too_large())
        if answer.status == 206 and fetched.length:
            self.whole_is_storable = not self._context.locks.hit_for_miss(transaction)
        return Decline(reason) if (reason := unfit(answer, self._method)) else decision

    def _withdraw(self, answer: Answer) -> None:
        """Drop what is stored, if the origin has a newer response that cannot take its place."""
        transaction, status, stored = self._transaction, answer.status, self._transaction.stored
        if status in WITHDRAWALS and not (stored and stored.status == status):
            # Another request may have stored the page since, or be fetching it still.
            found = stored or self._holdings.find(transaction.base, self._request.fields, answer.received)[1]
            other = None if transaction.personal else self._context.locks.get(transaction.key)
            if (found and found.status != status) or other not in (None, self._lock):
                self._context.store.withdraw(transaction.base, answer.requested)
        elif stored and self._method == b"GET" and (200 <= status < 300 and status != 206):
            self._context.store.withdraw(transaction.key, answer.requested)

    def _decline(self, decision: Decline | Refuse | None = None) -> None:
        """Let the waiters go, with nothing to share."""
        declined = isinstance(decision, Decline) and (decision.crowd, decision.seconds)
        crowd, seconds = declined or (Crowd.HIT_FOR_MISS, MARK_SECONDS)
        self._context.locks.mark_uncacheable(self._transaction, crowd, seconds)
        self._lock.release(FetchResult(Release.NEXT) if crowd is Crowd.ONE_BY_ONE else UNCACHEABLE)

    def _account(self, account: Account) -> Account:
        return explained(account, self._transaction, self._context.store.memory.entries)

    async def _pass_on(self, decision: Decline, answer: Answer) -> None:
        reply, delivery = (
            self._reply,
            self._transaction.delivery(Outcome.PASS, self._account(Account(decision.reason))),
        )
        reply.body_follows = answer.readable
        reply.start(answer.status, answer.reason, answer.fields, answer.length, delivery)
        await Arrival(answer, reply).pass_on()

    def _entry(self, keep: Keep, fetched: Fetched, phrase: bytes, body: bytes) -> tuple[bytes, Entry]:
        born = fetched.received - keep.age
        entry = Entry(
            fetched.status, phrase, keep.fields, body, born, keep.lifetime, fetched.requested, keep.withheld
        )
        entry.guests_only = keep.guests_only
        self._context.behind_a_cache |= bool(entry.trail)
        return self._holdings.place(self._transaction, entry, keep.fields), entry

    def _keep_and_send(
        self, keep: Keep, fetched: Fetched, phrase: bytes, body: bytes, status: int | None
    ) -> None:
        """The client whose request was forwarded also gets the fields that are withheld from others."""
        transaction, (key, entry) = self._transaction, self._entry(keep, fetched, phrase, body)
        account = self._account(self._keep(keep, fetched, key, entry))
        own = self._uplink.waited(transaction, self._lock) + serialise(keep.fields.only(keep.withheld))
        outcome = Outcome.REVALIDATED if status else Outcome.MISS
        self._reply.stored(entry, fetched.received, transaction.delivery(outcome, account, status), own)

    async def _keep_as_it_comes(self, keep: Keep, fetched: Fetched, answer: Answer) -> None:
        transaction, reply, fields, now = self._transaction, self._reply, keep.fields, answer.received
        key, entry = self._entry(keep, fetched, answer.reason, b"")
        admitted = self._context.store.admits(key, entry, self._lock.watch)
        account = self._account(
            fresh(entry, entry.lifetime, now, keep.reason) if admitted else Account(_PURGED)
        )
        if b"age" not in fields:
            fields.add(b"Age", b"0")
        outcome = Outcome.PASS if transaction.forward is Forward.METHOD else Outcome.MISS
        reply.body_follows = answer.readable
        reply.start(
            answer.status, answer.reason, fields, answer.length, transaction.delivery(outcome, account)
        )
        self._worth_finishing = answer.length is not None
        self._arrival, timer = Arrival(answer, reply), None
        if not self._holdings.worth_waiting_for(self._request, key, entry, now):
            self._decline()
        elif keep.may_be_stream:
            timer = asyncio.get_running_loop().call_later(_STREAM_SECONDS, self._decline)
        elif admitted:
            self._lock.release(FetchResult(Release.ARRIVING, key, entry, now, self._arrival))

        def keep_whole(body: bytes) -> None:
            entry.complete(body)
            kept = self._keep(keep, fetched, key, entry)
            reply.account = account._replace(ttl=kept.ttl) if kept.stored else kept

        try:
            await self._arrival.gather(self._context.read_ahead, keep_whole, self._give_up)
        finally:
            if timer:
                timer.cancel()

    def _give_up(self, reason: Reason) -> None:
        self._reply.account, self._worth_finishing = Account(reason), False
        self._decline()
        if self._transaction.stored:
            self._context.store.withdraw(self._transaction.key, self._request.arrived)

    def _keep(self, keep: Keep, fetched: Fetched, key: bytes, entry: Entry) -> Account:
        """Store a whole response, and hand it to the waiters."""
        transaction, holdings, now = self._transaction, self._holdings, fetched.received
        if not self._context.store.admits(key, entry, self._lock.watch):
            self._lock.release(FetchResult(Release.PURGED))
            return Account(_PURGED)
        holdings.hold(transaction, key, entry, fetched, self._lock)
        if holdings.worth_waiting_for(self._request, key, entry, now):
            self._context.locks.mark_cacheable(transaction, entry)
            self._lock.release(FetchResult(Release.FETCHED, key, entry, now))
        else:
            self._decline()
        return fresh(entry, entry.lifetime, now, keep.reason)
