"""The life of a fetch: its cache lock, a look in Redis, the wait for other workers, and then the fill."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from time import time
from typing import Any

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.fetching.fill import Fill
from freshcdn._proxy.cache.locks import UNCACHEABLE, CacheLock, Release
from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Delivery
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.redis_locks import Holder

log = logging.getLogger("freshcdn.edge")

_POLL_SECONDS = 0.01
_BODY_SECONDS = 0.5
"""Other workers get a body only once it is whole, so after this each fetches it for its own clients."""
_NOT_CACHED = Reason(Code.ONLY_IF_CACHED, "nothing usable is stored, and the request says only-if-cached")


class Fetches:
    def __init__(
        self,
        context: Context,
        strategy: Strategy,
        serve: Callable[[Transaction, Entry, CacheLock], bool],
        fetch_whole: Callable[[Request], object],
    ) -> None:
        """`serve` answers from a loaded copy if it can, and `fetch_whole` begins a background fetch."""
        self._context, self._strategy, self._locks = context, strategy, context.locks
        self._serve, self._fetch_whole = serve, fetch_whole

    def start(self, transaction: Transaction, collapses: bool) -> Coroutine[Any, Any, None]:
        """If the whole is fetched, the cache lock is taken at once, so that others can wait for it."""
        request, lookup = transaction.request, transaction.lookup
        partial = b"range" in request.fields or (request.method == b"HEAD" and transaction.stored is not None)
        whole = lookup.whole or (collapses and not partial)
        lock = CacheLock(self._context.store.watch(transaction.base, request.fields))
        if locking := collapses and whole:
            self._locks.acquire(transaction.key, lock)
        work = self._load_or_fill(transaction, lock, locking, whole)
        return (
            work
            if request.plain or self._strategy.uplink.buffers
            else self._until_answered(work, transaction.reply)
        )

    async def _until_answered(self, work: Coroutine[Any, Any, None], reply: Reply) -> None:
        """A head, a 304 or a range is done before the body has come, and its connection must not wait."""

        async def guarded() -> None:
            try:
                await work
            except Exception:
                log.exception("a request failed inside the edge")
                reply.fail()

        task = self._context.tasks.start(guarded())
        try:
            await reply.end()
        except asyncio.CancelledError:
            task.cancel()
            raise

    async def _load_or_fill(
        self, transaction: Transaction, lock: CacheLock, locking: bool, whole: bool
    ) -> None:
        key, reply = transaction.key, transaction.reply
        fill = Fill(self._context, self._strategy, transaction, lock)
        reply.needed = fill.needed
        with lock.watch:
            try:
                if await self._load(transaction, lock, locking):
                    return
                if transaction.lookup.directives.only_if_cached:
                    delivery = Delivery(Outcome.ERROR, Account(_NOT_CACHED), detail=b"detail=only-if-cached")
                    return reply.explain(504, _NOT_CACHED.words, delivery)
                await fill.run(whole)
                if fill.whole_is_storable:
                    self._fetch_whole(transaction.request)
            finally:
                lock.release(UNCACHEABLE)
                self._locks.remove(key, lock)
                reply.needed = bool  # the fill refers back to it, and the cycle would wait for the collector

    async def _load(self, transaction: Transaction, lock: CacheLock, locking: bool) -> bool:
        """Answer from Redis, waiting while another worker fetches the key. False if we must fetch it."""
        redis_locks, holder = self._context.redis_locks, Holder.OTHER
        deadline = time() + self._context.settings.coalesce_timeout
        while True:
            transaction.key, transaction.stored = await self._strategy.holdings.load(transaction, lock.watch)
            if transaction.stored and self._serve(transaction, transaction.stored, lock):
                return True
            if not (
                locking and redis_locks and holder is Holder.OTHER and lock.watch.valid and time() < deadline
            ):
                return False
            # Whatever the answer, Redis is read again: another worker may have just finished.
            holder = await redis_locks.take(transaction.key)
            if holder is Holder.WE:
                self._context.tasks.start(redis_locks.hold(transaction.key, _shared(lock)))
            elif holder is Holder.OTHER:
                await asyncio.sleep(_POLL_SECONDS)


async def _shared(lock: CacheLock) -> bool:
    result = await lock.wait()
    with suppress(TimeoutError):
        async with asyncio.timeout(_BODY_SECONDS):
            result = await lock.wait(for_the_end=True)
    return result.release in (Release.FETCHED, Release.LOADED, Release.PURGED)
