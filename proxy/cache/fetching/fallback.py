"""What a client gets when the origin fails: a stale copy where that is allowed, or else an error."""

from time import time

from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.watch import PurgeWatch
from freshcdn._proxy.upstream.client import UpstreamError


def stand_in(
    strategy: Strategy,
    transaction: Transaction,
    why: str,
    status: int | None = None,
    watch: PurgeWatch | None = None,
) -> Entry | None:
    """The copy that has answered in place of an error of this `status`, or of no response at all."""
    holdings, request, now = strategy.holdings, transaction.request, time()
    # A purge or a newer response may have come since the request began.
    key, stored = holdings.find(transaction.base, request.fields, now)
    if stored is None:
        stored = transaction.stored
        if not (stored and watch and watch.spares(stored)):
            return None
    age, lifetime = now - stored.born, holdings.lifetime(stored, now)
    windows = holdings.windows(request, key, stored)
    window = windows.on_error if status else windows.if_unreachable
    if not strategy.profile.stands_in(stored, age, lifetime, window, transaction.lookup.directives):
        return None
    if windows.rest and age >= stored.rests_until:
        stored.rests_until = min(age + windows.rest, lifetime + window)
    account = Account(Reason(Code.STALE_IF_ERROR, f"{why}, so a stored copy stands in"), True, lifetime - age)
    transaction.reply.stored(stored, now, transaction.delivery(Outcome.STALE, account, status))
    return stored


def fail(
    strategy: Strategy, transaction: Transaction, error: UpstreamError, watch: PurgeWatch | None = None
) -> None:
    if transaction.reply.started or not stand_in(strategy, transaction, error.why, watch=watch):
        explain_failure(strategy, transaction, error)


def explain_failure(strategy: Strategy, transaction: Transaction, error: UpstreamError) -> None:
    status = strategy.profile.failure_status(error.failure, transaction.stored)
    account = Account(Reason(Code.ORIGIN_FAILED, error.why))
    transaction.reply.explain(status, error.why, transaction.delivery(Outcome.ERROR, account))
