"""A request that waits for another's fetch, and what it may take from that."""

import asyncio
from time import time

from freshcdn._proxy.cache.fetching.fallback import fail, stand_in
from freshcdn._proxy.cache.heads import fresh
from freshcdn._proxy.cache.locks import CacheLock, FetchResult, Release
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.ranges import selected_range
from freshcdn._proxy.profiles.decisions import Delivery, Forward
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry

_COLLAPSED = Reason(Code.COLLAPSED, "it shared another request's fetch")
_FAILED = Reason(Code.ORIGIN_FAILED, "the origin failed the fetch that this request waited for")


async def wait_and_share(strategy: Strategy, transaction: Transaction, lock: CacheLock) -> Release | None:
    """None if the request has been answered. Otherwise why its wait ended, with its copy looked up anew."""
    lock.waiters += 1
    try:
        async with asyncio.timeout(strategy.uplink.lock_timeout):
            result = await lock.wait()
    except TimeoutError:
        result = FetchResult(Release.TIMED_OUT)
    finally:
        lock.waiters -= 1
    transaction.forward, transaction.collapsed = (
        Forward.STALE if transaction.stored else Forward.URI_MISS,
        True,
    )
    holdings, fields, entry = strategy.holdings, transaction.request.fields, result.entry
    key = holdings.key(transaction.base, fields, entry.vary) if entry else transaction.key
    if entry is None:
        answered = _share_failure(strategy, transaction, result)
    else:
        answered = key == result.key and (
            await _share(strategy, transaction, lock, result, entry)
            or _share_failure(strategy, transaction, result)
        )
    if answered:
        return None
    transaction.forward, transaction.collapsed = None, False
    transaction.key, transaction.stored = holdings.find(transaction.base, fields, time())
    if result.arrival is None:
        return result.release
    # The store learns of the response's Vary only once the body has come.
    if transaction.stored is None:
        transaction.key = key
    return Release.UNCACHEABLE if key == result.key else result.release


def _share_failure(strategy: Strategy, transaction: Transaction, result: FetchResult) -> bool:
    if result.error:
        fail(strategy, transaction, result.error)
        return True
    if result.status:
        if stand_in(strategy, transaction, f"the origin answered {result.status}", result.status):
            return True
        if result.release is Release.SERVER_ERROR:  # nobody has judged whether that error is personal
            return False
        transaction.reply.explain(
            result.status, _FAILED.words, transaction.delivery(Outcome.ERROR, Account(_FAILED))
        )
        return True
    timed_out = result.release is Release.TIMED_OUT
    return timed_out and bool(stand_in(strategy, transaction, "the origin took longer than coalesce_timeout"))


async def _share(
    strategy: Strategy, transaction: Transaction, lock: CacheLock, result: FetchResult, entry: Entry
) -> bool:
    reply, arrival, now = transaction.reply, result.arrival, time()
    loaded, holdings = result.release is Release.LOADED, strategy.holdings
    if not holdings.may_share(transaction, result.key, entry, entry.requested if loaded else result.received):
        return False
    if loaded:
        if is_fresh := now - entry.born < holdings.lifetime(entry, now):
            reply.stored(entry, now, Delivery(Outcome.REDIS_HIT, fresh(entry, entry.lifetime, now)))
        return is_fresh
    account = Account(_FAILED) if result.status else fresh(entry, entry.lifetime, now, _COLLAPSED)
    delivery = transaction.delivery(Outcome.ERROR if result.status else Outcome.COLLAPSED, account)
    if arrival is None:
        reply.stored(entry, now, delivery, strategy.uplink.waited(transaction, lock))
        return True
    fields = transaction.request.fields
    if (
        b"range" in fields and not transaction.lookup.whole
    ):  # the origin is quicker with a part that is yet to come
        part = selected_range(fields, entry.status, entry.fields, arrival.length or 0, now)
        if arrival.length is None or (part and part.start > arrival.size):
            return False
    reply.start_from(entry, arrival.length, now, delivery)
    await arrival.follow(reply)
    return True
