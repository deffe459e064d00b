"""The reasons that are the path's own: why no copy was used, and why a response cannot be stored at all."""

from collections.abc import Mapping
from time import time

from freshcdn._proxy.cache.strategy import Holdings
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.profiles.decisions import Forward
from freshcdn._proxy.profiles.reasons import Account, Code, Reason
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.upstream.client import Answer


def forward_of(transaction: Transaction, holdings: Holdings) -> Forward:
    stored = transaction.stored
    if stored is None:
        return Forward.URI_MISS if transaction.key == transaction.base else Forward.VARY_MISS
    now = time()
    return Forward.REQUEST if now - stored.born < holdings.lifetime(stored, now) else Forward.STALE


def explained(account: Account, transaction: Transaction, entries: Mapping[bytes, Entry]) -> Account:
    """An account that begins with why no stored copy was used, if there was one."""
    if transaction.forward is Forward.STALE:
        unused = "the stored copy was stale"
    elif transaction.forward is Forward.REQUEST:
        unused = "the request's Cache-Control refused the stored copy"
    elif transaction.personal and (held := entries.get(transaction.key)) and held.guests_only:
        unused = f"the stored copy is for guests, and the request has {transaction.lookup.credential}"
    elif transaction.forward is Forward.VARY_MISS and (marker := entries.get(transaction.base)):
        names = ", ".join(name.decode("latin-1").title() for name in marker.vary)
        unused = f"no stored variant matched the request's {names or 'fields'}"
    else:
        return account
    return account._replace(reason=account.reason._replace(words=f"{unused}; {account.reason.words}"))


def unfit(answer: Answer, method: bytes) -> Reason | None:
    if answer.endless:
        return Reason(Code.STREAM, "the response is a stream, which may never end")
    if answer.status == 206:
        return Reason(Code.PARTIAL, "the response is only a range of the body")
    if answer.status == 304:
        return Reason(
            Code.PARTIAL, "the origin confirmed the client's own copy, so there is no body to store"
        )
    if method == b"HEAD":
        return Reason(Code.METHOD, "the response to a HEAD has no body to store")
    return None
