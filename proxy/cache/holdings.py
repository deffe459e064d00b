"""The copies of a real origin's responses: their variants, and what a newer response does to them."""

from functools import partial
from time import time

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.lifetimes import Lifetimes
from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.strategy import Holdings
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.directives import NO_DIRECTIVES, RequestDirectives
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.freshness import Use
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Fetched, Keep, Windows
from freshcdn._proxy.store.entry import Entry, VaryMarker
from freshcdn._proxy.store.keys import variant_key
from freshcdn._proxy.store.watch import PurgeWatch


class HttpHoldings(Holdings):
    def __init__(self, context: Context, lifetimes: Lifetimes) -> None:
        self._store, self._profile, self._lifetimes = context.store, context.profile, lifetimes
        self._entries, self.touch = context.store.memory.entries, context.store.memory.touch
        self.learns = lifetimes.learner is not None

    def on_request(self, key: bytes, now: float) -> None:
        self._lifetimes.on_request(key)

    def key(self, base: bytes, fields: Fields, vary: tuple[bytes, ...]) -> bytes:
        return variant_key(base, self._profile.variant(vary, fields)) if vary else base

    def find(self, base: bytes, fields: Fields, now: float) -> tuple[bytes, Entry | None]:
        key, entry = base, self._entries.get(base)
        if entry is not None and entry.vary:
            if not entry.is_marker:  # a variant, asked for by its key and not by a target
                return key, None
            self.touch(base, now)
            key = self.key(base, fields, entry.vary)
            entry = self._entries.get(key)
        if entry is not None and entry.guests_only and self._profile.is_personal(fields):
            return key, None
        return key, entry

    async def load(self, transaction: Transaction, watch: PurgeWatch) -> tuple[bytes, Entry | None]:
        key = transaction.base
        entry = await self._store.load(key, watch, self._recall)
        if entry and entry.is_marker:
            key = self.key(key, transaction.request.fields, entry.vary)
            entry = await self._store.load(key, watch, partial(self._recall, vary=entry.vary))
        return key, None if entry and entry.guests_only and transaction.personal else entry

    def _recall(self, entry: Entry, vary: tuple[bytes, ...] = ()) -> bool:
        """Give an entry from Redis what its record leaves out. False if it is not to be used."""
        if entry.is_marker:
            return True
        fields = entry.fields
        lifetime = self._profile.recall(entry, fields, entry.born, entry.format)
        entry.lifetime, entry.vary = lifetime or 0, vary
        if (tags := self._profile.tags(fields)) is not None:
            entry.tags = tags
        return lifetime is not None

    def lifetime(self, entry: Entry, now: float) -> float:
        return entry.lifetime

    def windows(self, request: Request, key: bytes, entry: Entry) -> Windows:
        return self._profile.windows(request, entry)

    def place(self, transaction: Transaction, entry: Entry, fields: Fields) -> bytes:
        profile, request = self._profile, transaction.request
        entry.vary = profile.vary(request.target, fields)
        marker = self._entries.get(transaction.base)
        # Some servers name a field in Vary only if the request has it (RFC 9111, end of §4.1).
        narrower = marker and marker.is_marker and marker.vary != entry.vary and profile.keeps_variants
        if marker and narrower and not self._varies_less(transaction, entry):
            entry.vary = tuple(sorted({*entry.vary, *marker.vary}))
        if (tags := profile.tags(fields)) is not None:
            entry.tags = tags
        return self.key(transaction.base, request.fields, entry.vary)

    def _varies_less(self, transaction: Transaction, entry: Entry) -> bool:
        """Whether the origin has dropped a name from Vary, as its two answers to the same request show."""
        stored = transaction.stored
        if stored is None or stored.status != entry.status:
            return False
        return not set(self._profile.vary(transaction.request.target, stored.fields)) <= set(entry.vary)

    def hold(
        self, transaction: Transaction, key: bytes, entry: Entry, fetched: Fetched, lock: CacheLock
    ) -> None:
        store, stored = self._store, transaction.stored
        if self.learns:  # it sees every fetch, so that it can recommend a max-age even where it does not rule
            learnt = self._lifetimes.learn(key, fetched.fields, entry.body, time())
            keep = self._profile.judge(transaction.lookup, fetched._replace(learnt=learnt))
            entry.lifetime, entry.guests_only = (
                (keep.lifetime, keep.guests_only) if isinstance(keep, Keep) else (0, True)
            )
        if stored and fetched.update is not None:  # a 304 vouches for a copy, but never for a wider use of it
            entry.guests_only |= stored.guests_only
        held = self._entries.get(transaction.base)
        # Copies under another Vary are out of reach, and must not come back with that Vary.
        if held.vary != entry.vary if held else stored and key != transaction.key:
            store.withdraw(transaction.base, entry.order)
        if entry.vary:
            store.put(transaction.base, VaryMarker(entry.vary, entry.born, entry.requested))
        (store.replace if self._served_elsewhere(transaction, entry) else store.put)(key, entry)

    def _served_elsewhere(self, transaction: Transaction, entry: Entry) -> bool:
        """Whether another worker could go on serving the copy that this entry replaces."""
        asks, stored = transaction.lookup.directives, transaction.stored
        if stored is None:
            return asks.no_cache or asks.max_age is not None
        usable = self._usable(transaction.request, stored, time() - stored.born, NO_DIRECTIVES)
        return usable and (stored.body != entry.body or asks is not NO_DIRECTIVES)

    def worth_waiting_for(self, request: Request, entry: Entry) -> bool:
        age = entry.requested - entry.born
        return max(0.0, age) < entry.lifetime or self._usable(request, entry, age, NO_DIRECTIVES)

    def may_share(self, transaction: Transaction, key: bytes, entry: Entry, received: float) -> bool:
        """The time that the origin took does not count against those who spent it waiting."""
        request = transaction.request
        age = entry.requested - entry.born + max(0.0, request.arrived - received)
        if entry.guests_only and transaction.personal:
            return False
        return self._usable(request, entry, age, transaction.lookup.directives)

    def _usable(self, request: Request, entry: Entry, age: float, asks: RequestDirectives) -> bool:
        profile, age = self._profile, max(0.0, age)
        window = 0 if age < entry.lifetime else profile.windows(request, entry).while_revalidating
        return profile.use(entry, age, entry.lifetime, window, asks) is not Use.VALIDATE
