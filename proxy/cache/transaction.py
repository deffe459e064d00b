"""One request on its way through the cache."""

from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.profiles.decisions import Delivery, Forward, Lookup
from freshcdn._proxy.profiles.reasons import Account
from freshcdn._proxy.store.entry import Entry


class Transaction:
    __slots__ = (
        "base",
        "collapsed",
        "forward",
        "key",
        "lookup",
        "personal",
        "reply",
        "request",
        "retries",
        "stored",
    )

    def __init__(self, lookup: Lookup, reply: Reply, base: bytes = b"") -> None:
        self.lookup, self.request, self.reply = lookup, lookup.request, reply
        self.personal = bool(lookup.credential)
        self.base = base
        """The key that the profile gives."""
        self.key = base
        """The same, or the variant's once a Vary has led on to that."""
        self.stored: Entry | None = None
        """What the latest lookup found, fresh or not."""
        self.forward: Forward | None = None
        self.collapsed = False
        self.retries = 0

    def delivery(
        self, outcome: Outcome, account: Account, origin_status: int | None = None, detail: bytes = b""
    ) -> Delivery:
        return Delivery(outcome, account, self.forward, origin_status, self.retries, self.collapsed, detail)
