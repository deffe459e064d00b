"""A cache fill: one request goes to the upstream, and its response is passed on and, if it may be, stored."""

from math import inf

from freshcdn._proxy.cache.arrival import Arrival
from freshcdn._proxy.cache.fetching.fallback import fail, stand_in
from freshcdn._proxy.cache.fetching.keeping import Keeper
from freshcdn._proxy.cache.fetching.misses import forward_of, unfit
from freshcdn._proxy.cache.fetching.uplink import outgoing
from freshcdn._proxy.cache.locks import FetchResult, Release
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import PURGED
from freshcdn._proxy.http.ranges import complete_length
from freshcdn._proxy.http.storing import WITHDRAWALS
from freshcdn._proxy.http.validation import CONDITIONS, changes_terms, conditions_for, confirms, freshened
from freshcdn._proxy.http.vary import vary_names
from freshcdn._proxy.profiles.decisions import Crowd, Decline, Fetched, Forward, Keep, Refuse
from freshcdn._proxy.profiles.reasons import Account, Code
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge, target_of
from freshcdn._proxy.upstream.client import Answer, UpstreamError

_PARTS = CONDITIONS | {b"range", b"if-range"}


class Fill(Keeper):
    whole_is_storable = False
    """Set if the client got a part of a response that is worth fetching whole."""

    async def run(self, whole: bool) -> None:
        """If `whole`, ask for a body to store, whatever part of it the client wants."""
        context, transaction, lock = self._context, self._transaction, self._lock
        (profile, holdings, uplink), request, stored = self._strategy, transaction.request, transaction.stored
        transaction.forward = forward_of(transaction, holdings)
        ours = profile.conditions(request, stored) if stored else []
        method = b"GET" if whole and request.method == b"HEAD" else request.method
        omit = _PARTS if whole else CONDITIONS if ours else frozenset()
        target, fields = outgoing(context.upstream, profile, request, omit, bypassed=False)
        if context.behind_a_cache and context.store.may_be_purging(transaction.key):
            fields.append((b"Cache-Control", PURGED))
        try:
            with await uplink.send(transaction, method, target, fields + ours, lock) as answer:
                if not (stored and ours and answer.status == 304):
                    return await self.deliver(answer, method, whole)
                if profile.confirms(stored, answer.fields):
                    return self._freshen(stored, answer)
            # The 304 is about some other response, so it may update nothing (RFC 9111 §4.3.4).
            with await uplink.send(transaction, method, target, fields, lock) as answer:
                await self.deliver(answer, method, whole)
        except UpstreamError as error:
            lock.release(FetchResult(Release.FAILED, error=error))
            fail(self._strategy, transaction, error, lock.watch)

    def _freshen(self, stored: Entry, answer: Answer) -> None:
        """The origin has confirmed the stored copy."""
        transaction, before, times = self._transaction, stored.fields, (answer.requested, answer.received)
        fields, learnt = freshened(before, answer.fields), inf if self._strategy.holdings.learns else None
        fetched = Fetched(stored.status, fields, len(stored.body), *times, answer.fields, before, learnt)
        decision = self._strategy.profile.judge(transaction.lookup, fetched)
        if isinstance(decision, Keep):
            return self._keep_whole(decision, fetched, stored.phrase, stored.body, answer.status)
        self._decline(decision)
        if decision.reason.code in (Code.PRIVATE, Code.NO_STORE) or changes_terms(before, fields):
            self._context.store.withdraw(transaction.key, answer.requested)
        entry = Entry(stored.status, stored.phrase, fields, stored.body, answer.received, 0, answer.requested)
        delivery = self._delivery(Outcome.REVALIDATED, Account(decision.reason), answer.status)
        transaction.reply.stored(entry, answer.received, delivery)

    async def deliver(self, answer: Answer, method: bytes, whole: bool) -> None:
        """Deal with a response to `method` that is no 304 to a condition of ours."""
        transaction, status, stored = self._transaction, answer.status, self._transaction.stored
        if status in self._strategy.profile.errors and self._stand_in(status):
            return
        if stored and method == b"HEAD" and status == stored.status == 200:  # RFC 9111 §4.3.5
            if not confirms(stored.fields, answer.fields) or answer.length not in (None, len(stored.body)):
                self._context.store.withdraw(transaction.key, answer.requested)
            elif conditions_for(answer.fields):
                return self._freshen(stored, answer)
        times, learnt = (answer.requested, answer.received), inf if self._strategy.holdings.learns else None
        fetched = Fetched(status, answer.fields, answer.length, *times, None, None, learnt)
        decision = self._judge(fetched, answer, method)
        if status in WITHDRAWALS:
            self._withdraw_page(answer)
        if not whole:  # the origin has dealt with the range
            transaction.reply.cuts = None
        if not isinstance(decision, Keep):
            await self._pass_on(
                decision, answer, of_the_whole=method != b"HEAD" and status not in (206, 304, 416)
            )
        elif self._strategy.uplink.buffers:
            self._keep_whole(decision, fetched, answer.reason, await answer.read_all())
        elif (body := answer.whole()) is not None and len(body) <= self._context.read_ahead.each:
            self._keep_whole(decision, fetched, answer.reason, body)
        else:
            await self._keep_as_it_comes(decision, fetched, answer)

    def _stand_in(self, status: int) -> bool:
        transaction, why = self._transaction, f"the origin answered {status}"
        if stood_in := stand_in(self._strategy, transaction, why, status, self._lock.watch):
            # The crowd gets the same, and the next one waits for a single fetch again.
            self._context.locks.mark_cacheable(transaction, stood_in)
            self._lock.release(FetchResult(Release.SERVER_ERROR, status=status))
        return stood_in is not None

    def _judge(self, fetched: Fetched, answer: Answer, method: bytes) -> Keep | Decline | Refuse:
        """The profile's decision, unless the response could not be stored under any."""
        transaction, room, buffers = (
            self._transaction,
            self._context.read_ahead,
            self._strategy.uplink.buffers,
        )
        if fetched.status in (206, 304) and not buffers:  # what would become of the whole says more
            fetched = fetched._replace(status=200, length=complete_length(fetched.fields))
        decision = self._strategy.profile.judge(transaction.lookup, fetched)
        if not isinstance(decision, Keep) or buffers:
            return decision
        if (fetched.length or 0) > room.each:
            return Decline(room.too_large())
        if answer.status == 206 and fetched.length:
            self.whole_is_storable = not self._context.locks.hit_for_miss(transaction)
        return Decline(reason) if (reason := unfit(answer, method)) else decision

    def _withdraw_page(self, answer: Answer) -> None:
        """Drop every variant, if the origin has turned away a request that it used to answer."""
        transaction, holdings = self._transaction, self._strategy.holdings
        # Another request may have stored the page since this one began, or be fetching it still.
        found = (
            transaction.stored
            or holdings.find(transaction.base, transaction.request.fields, answer.received)[1]
        )
        other = None if found or transaction.personal else self._context.locks.get(transaction.key)
        turned_away = found.status != answer.status if found else self._gone_for_all(answer)
        if turned_away or other not in (None, self._lock):
            self._context.store.withdraw(transaction.base, answer.requested)

    def _gone_for_all(self, answer: Answer) -> bool:
        """Whether a request that found no copy has learnt that those held for others are of a dead page."""
        memory, base = self._context.store.memory, self._transaction.base
        held = memory.entries.get(base)
        if held is None or answer.status not in (404, 410) or not self._strategy.profile.invalidates:
            return False
        # A 404 that varies as the page does may mean only that it has no such language, or no such user.
        if answer.status == 404 and set(vary_names(answer.fields)) & set(held.vary) - {b"accept-encoding"}:
            return False
        copies = memory.covered_by(Purge(target_of(base)))
        return not any(entry.status == answer.status for key, entry in copies if key.startswith(base))

    async def _pass_on(self, decision: Decline | Refuse, answer: Answer, of_the_whole: bool) -> None:
        transaction, reply, account = self._transaction, self._transaction.reply, Account(decision.reason)
        crowd = decision.crowd if isinstance(decision, Decline) and self._lock.waiters else None
        if crowd is Crowd.SAME_STATUS:
            self._lock.release(FetchResult(Release.FAILED, status=answer.status))
        if of_the_whole and crowd is not Crowd.SAME_ERROR:
            self._decline(decision)
            if self._supersedes(answer):
                self._context.store.withdraw(transaction.key, answer.requested)
        if isinstance(decision, Refuse):
            return reply.explain(
                decision.status, decision.reason.words, self._delivery(Outcome.ERROR, account, answer.status)
            )
        reply.body_follows = answer.readable
        reply.start(
            answer.status, answer.reason, answer.fields, answer.length, self._delivery(Outcome.PASS, account)
        )
        await (self._share_error(answer) if crowd is Crowd.SAME_ERROR else Arrival(answer, reply).pass_on())

    def _decline(self, decision: Decline | Refuse) -> None:
        if isinstance(decision, Decline):
            self._let_go(decision.crowd, decision.seconds)
        else:
            self._let_go()

    def _supersedes(self, answer: Answer) -> bool:
        """Whether a response that cannot take the stored copy's place still outdates it."""
        transaction, stored = self._transaction, self._transaction.stored
        if stored is None or not (answer.status < 300 or answer.status == stored.status):
            return False
        # One user's reload takes no fresh copy from the others, unless it shows that the page has changed.
        own_reload = transaction.personal and transaction.forward is Forward.REQUEST
        return not (own_reload and confirms(stored.fields, answer.fields))
