"""The strategy for a real origin: its own fields decide, and nothing private is shared."""

from collections.abc import Awaitable
from time import time

from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.lifetimes import Lifetimes
from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.directives import response_control
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.freshness import Use, served_stale_by, use_of
from freshcdn._proxy.http.privacy import Credentials, granted_lifetime
from freshcdn._proxy.http.storing import may_store, sets_cookie, states_lifetime
from freshcdn._proxy.http.validation import conditions_for
from freshcdn._proxy.http.vary import variant
from freshcdn._proxy.store.entry import Entry, vary_marker
from freshcdn._proxy.store.keys import variant_key
from freshcdn._proxy.store.lease import Lease
from freshcdn._proxy.upstream.client import Answer


class HttpStrategy(Strategy):
    def __init__(self, context: Context, lifetimes: Lifetimes) -> None:
        settings = self._settings = context.settings
        self._store, self._upstream, self._lifetimes = context.store, context.upstream, lifetimes
        self._entries = context.store.memory.entries
        self._credentials = Credentials(settings.harmless_cookies)
        self.learns = lifetimes.learner is not None
        self.max_bytes, self.lock_timeout = settings.max_object_bytes, settings.coalesce_timeout

    def key(self, target: bytes, fields: Fields, vary: tuple[bytes, ...] = ()) -> bytes:
        site = fields.get(b":site")
        key = variant_key(target, b"@" + site) if site else target
        return variant_key(key, variant(vary, fields, self._settings.fold_accept_encoding)) if vary else key

    def lookup(self, target: bytes, fields: Fields) -> tuple[bytes, Entry | None]:
        key = self.key(target, fields)
        entry = self._entries.get(key)
        if entry is not None and entry.vary:
            if entry.status:  # a variant, asked for by its key and not by a target
                return key, None
            self._entries.move_to_end(key)
            key = self.key(target, fields, entry.vary)
            entry = self._entries.get(key)
        if entry is not None and entry.guests_only and self.is_personal(fields):
            return key, None
        return key, entry

    async def load(self, transaction: Transaction, lease: Lease) -> tuple[bytes, Entry | None]:
        target, fields = transaction.request.target, transaction.request.fields
        key = self.key(target, fields)
        entry = await self._store.load(key, lease, self._still_storable)
        if entry and entry.vary:
            key = self.key(target, fields, entry.vary)
            entry = await self._store.load(key, lease, self._still_storable)
        return key, None if entry and entry.guests_only and transaction.personal else entry

    def _still_storable(self, entry: Entry) -> bool:
        """Redis may hold what an earlier release stored, or an edge with other settings."""
        if not entry.status:
            return True
        fields = entry.fields
        if b"set-cookie" in fields and not self._settings.store_set_cookie:
            return False
        if entry.format > 1:
            return True
        # Format 1 does not say whose request it answered, so only the origin's own word makes it safe.
        granted = granted_lifetime(fields, entry.control, entry.born)
        entry.lifetime = min(entry.lifetime, granted)
        return granted > 0

    def on_request(self, key: bytes, now: float) -> None:
        self._lifetimes.on_request(key)

    def touch(self, key: bytes) -> None:
        if key in self._entries:
            self._entries.move_to_end(key)

    def lifetime(self, entry: Entry, now: float) -> float:
        return entry.lifetime

    def stale_while_revalidate(self, key: bytes, entry: Entry) -> float:
        control, ours = entry.control, self._settings.stale_while_revalidate
        # Like a made-up lifetime, a made-up window carries nothing to a user without the origin's `public`.
        if not (ours and entry.lifetime and (entry.guests_only or control.public)):
            return control.stale_while_revalidate
        made_up = self._settings.override or not states_lifetime(entry.fields, control)
        return control.stale_while_revalidate or ours * made_up

    def is_personal(self, fields: Fields) -> bool:
        return self._credentials.found_in(fields)

    def storable(self, transaction: Transaction, status: int, fields: Fields) -> bool:
        control = response_control(fields)
        if not may_store(transaction.request.fields, transaction.directives, status, fields, control):
            return False
        if sets_cookie(fields, control) and not self._settings.store_set_cookie:
            return False
        if transaction.personal and not granted_lifetime(fields, control, time()):
            return False
        # With no lifetime and no validator, it could never be used.
        if states_lifetime(fields, control) or conditions_for(fields):
            return True
        return self._lifetimes.makes_one_up(transaction.request, status)

    def admit(
        self, transaction: Transaction, key: bytes, entry: Entry, fields: Fields, lock: CacheLock
    ) -> bool:
        request, now = transaction.request, time()
        lifetime = self._lifetimes.choose(request, key, entry, fields, now)
        # After a soft purge, or under a policy, only Cache-Status shows that a parent's copy is stale.
        if (stale_by := served_stale_by(fields)) is not None:
            lifetime = min(lifetime, max(0.0, now - entry.born - stale_by))
        granted = granted_lifetime(fields, entry.control, now)
        entry.lifetime = min(lifetime, granted) if transaction.personal else lifetime
        entry.guests_only = not granted or entry.lifetime > granted
        if entry.vary:
            self._store.put(self.key(request.target, request.fields), vary_marker(entry))
        self._store.put(key, entry)
        return now - entry.born < entry.lifetime

    def may_share(self, transaction: Transaction, entry: Entry, now: float) -> bool:
        use = use_of(max(0.0, now - entry.born), entry.lifetime, 0, entry.control, transaction.directives)
        return use is Use.FRESH and not (entry.guests_only and transaction.personal)

    def send(self, transaction: Transaction, fields: list[Pair], lock: CacheLock) -> Awaitable[Answer]:
        request = transaction.request
        return self._upstream.send(request.method, request.target, fields, None, transaction.reply.interim)
