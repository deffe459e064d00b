"""Decides how each ordinary request is answered: from the store, by joining a fetch, or by making one."""

import asyncio
from http import HTTPStatus
from time import time

from freshcdn._proxy.counters import Counters, Outcome
from freshcdn._proxy.exchange import Exchange, FetchResult, Gateway, Release
from freshcdn._proxy.flights import Flight
from freshcdn._proxy.reply import Reply, prepare_hit
from freshcdn._proxy.request import Request
from freshcdn._proxy.rules.directives import NO_DIRECTIVES, RequestDirectives, request_directives
from freshcdn._proxy.rules.fields import Fields
from freshcdn._proxy.rules.freshness import Use, use_of
from freshcdn._proxy.rules.validation import CONDITIONS, FOR_THE_ORIGIN
from freshcdn._proxy.rules.vary import variant
from freshcdn._proxy.store.claims import Claim
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import variant_key
from freshcdn._proxy.store.tiers import Lease
from freshcdn._proxy.tasks import Tasks

# A waiter may find that the fetch was purged, and then that the next was for another variant.
_MAX_WAITS = 3
_POLL_SECONDS = 0.01
_OF_ONE_CLIENT = CONDITIONS | {b"range", b"if-range", b"cache-control"}


class Cache:
    def __init__(self, gateway: Gateway, counters: Counters, tasks: Tasks) -> None:
        self._gateway, self._counters, self._tasks = gateway, counters, tasks
        self._store, self._lifetimes = gateway.store, gateway.lifetimes
        self._entries = gateway.store.memory.entries
        self._name = gateway.settings.name.encode()
        self._flights: dict[bytes, tuple[Flight[FetchResult], Lease]] = {}

    def hit(self, target: bytes, fields: Fields, now: float) -> Entry | None:
        key, entry = target, self._entries.get(target)
        if entry is not None and entry.vary:
            key, entry = self._select(target, fields)
        if entry is None:
            return None
        if now >= entry.wire_until:
            if _use(entry, NO_DIRECTIVES, now) is not Use.FRESH:
                return None
            prepare_hit(entry, self._name, now, entry.born + entry.lifetime)
        self._entries.move_to_end(key)
        if self._lifetimes.learner:
            self._lifetimes.on_request(key)
        return entry

    def _select(self, target: bytes, fields: Fields) -> tuple[bytes, Entry | None]:
        """The request's key, as far as memory knows, and what memory holds for it."""
        entry = self._entries.get(target)
        if entry is None or not entry.vary:
            return target, entry
        if entry.status:  # a variant, asked for by its key and not by a target
            return target, None
        self._entries.move_to_end(target)
        key = variant_key(target, variant(entry.vary, fields))
        return key, self._entries.get(key)

    async def respond(self, request: Request, reply: Reply) -> None:
        directives = request_directives(request.fields)
        if request.method not in (b"GET", b"HEAD"):
            return await Exchange(self._gateway, request, directives, reply).relay(b"fwd=method")
        if request.body or not FOR_THE_ORIGIN.isdisjoint(request.fields):
            return await Exchange(self._gateway, request, directives, reply).relay(b"fwd=bypass")
        self._lifetimes.on_request(self._select(request.target, request.fields)[0])
        for waits in range(_MAX_WAITS + 1):
            key, entry = self._select(request.target, request.fields)
            if entry and self._serve(request, directives, reply, key, entry, Outcome.HIT):
                return
            may_wait = (
                waits < _MAX_WAITS and _may_share(directives) and not self._gateway.passes.holds(key, time())
            )
            flight = self._running(key) if may_wait else None
            if flight is None:
                leads = may_wait and request.method == b"GET" and b"range" not in request.fields
                return await self._fetch(request, directives, reply, key, leads)
            try:
                async with asyncio.timeout(self._gateway.settings.coalesce_timeout):
                    fetched = await flight.result()
            except TimeoutError:
                fetched = FetchResult(Release.UNSHARED)
            if self._share(fetched, request, directives, reply, key, entry):
                return
            if fetched.release is Release.UNSHARED:
                return await self._fetch(request, directives, reply, key, leads=False)

    def _running(self, key: bytes) -> Flight[FetchResult] | None:
        flight, lease = self._flights.get(key, (None, None))
        return flight if flight and lease and lease.valid and not flight.landed else None

    def _serve(
        self,
        request: Request,
        directives: RequestDirectives,
        reply: Reply,
        key: bytes,
        entry: Entry,
        outcome: Outcome,
    ) -> bool:
        """Answer from a stored response, if the rules allow it."""
        now = time()
        use = _use(entry, directives, now)
        if use is Use.VALIDATE:
            return False
        if key in self._entries:
            self._entries.move_to_end(key)
        if use is Use.FRESH:
            reply.stored(entry, now, outcome, b"hit" if outcome is Outcome.HIT else b"hit; detail=redis")
        else:
            reply.stored(
                entry, now, Outcome.STALE, b"hit; ttl=%d" % ((entry.born + entry.lifetime - now) // 1)
            )
        if use is Use.STALE_WHILE_REVALIDATE:
            self._tasks.start(self._refresh(request))
        return True

    def _share(
        self,
        fetched: FetchResult,
        request: Request,
        directives: RequestDirectives,
        reply: Reply,
        key: bytes,
        stale: Entry | None,
    ) -> bool:
        """Answer a waiter with what the fetch brought, if the rules allow it."""
        note = b"fwd=%b; collapsed" % (b"stale" if stale else b"uri-miss")
        entry, now = fetched.entry, time()
        if fetched.error:
            Exchange(self._gateway, request, directives, reply, key, stale).fail(fetched.error, note)
            return True
        if entry is None or _use(entry, directives, now) is not Use.FRESH:
            return False
        if entry.vary and fetched.key != variant_key(request.target, variant(entry.vary, request.fields)):
            return False
        if fetched.release is Release.LOADED:
            reply.stored(entry, now, Outcome.REDIS_HIT, b"hit; detail=redis")
        else:
            reply.stored(entry, now, Outcome.COLLAPSED, note)
        return True

    async def _refresh(self, cause: Request) -> None:
        """Fetch the whole of what a request asked for, with no client waiting."""
        fields = Fields(cause.fields.without(_OF_ONE_CLIENT))
        key = self._select(cause.target, fields)[0]
        if not self._running(key):
            request = Request(b"GET", cause.target, cause.version, fields, True, time())
            # Asking for a second of freshness rules out being answered with the stale copy.
            directives = RequestDirectives(min_fresh=1)
            await self._fetch(
                request, directives, Reply(None, request, self._name, self._counters), key, leads=True
            )

    async def _fetch(
        self, request: Request, directives: RequestDirectives, reply: Reply, key: bytes, leads: bool
    ) -> None:
        """Try Redis, then the upstream. If this request `leads`, others for the key wait for it."""
        flight: Flight[FetchResult] = Flight()
        with self._store.lease(request.target) as lease:
            if leads:
                self._flights[key] = flight, lease
            try:
                await self._load_or_fetch(request, directives, reply, flight, lease, leads)
            finally:
                flight.land(FetchResult(Release.UNSHARED))
                if self._flights.get(key) == (flight, lease):
                    del self._flights[key]

    async def _load_or_fetch(
        self,
        request: Request,
        directives: RequestDirectives,
        reply: Reply,
        flight: Flight[FetchResult],
        lease: Lease,
        leads: bool,
    ) -> None:
        claims, claim = self._gateway.claims, Claim.TAKEN
        deadline = time() + self._gateway.settings.coalesce_timeout
        while True:
            key, entry = await self._load(request, lease)
            if entry and self._serve(request, directives, reply, key, entry, Outcome.REDIS_HIT):
                return flight.land(FetchResult(Release.LOADED, key, entry))
            if not (leads and claims and claim is Claim.TAKEN and lease.valid and time() < deadline):
                break
            # Whatever the answer, Redis is read again: another worker may have just finished.
            claim = await claims.take(key)
            if claim is Claim.OURS:
                self._tasks.start(claims.hold(key, _shared(flight)))
            elif claim is Claim.TAKEN:
                await asyncio.sleep(_POLL_SECONDS)
        if directives.only_if_cached:
            why = "nothing usable is stored, and the request says only-if-cached"
            return reply.explain(HTTPStatus.GATEWAY_TIMEOUT, why, Outcome.ERROR, b"detail=only-if-cached")
        exchange = Exchange(self._gateway, request, directives, reply, key, entry)
        if await exchange.fetch(flight, lease, whole=leads):
            self._tasks.start(self._refresh(request))

    async def _load(self, request: Request, lease: Lease) -> tuple[bytes, Entry | None]:
        key, entry = request.target, await self._store.load(request.target, lease)
        if entry and entry.vary:
            key = variant_key(key, variant(entry.vary, request.fields))
            entry = await self._store.load(key, lease)
        return key, entry


async def _shared(flight: Flight[FetchResult]) -> bool:
    return (await flight.result()).release not in (Release.UNSHARED, Release.FAILED)


def _use(entry: Entry, directives: RequestDirectives, now: float) -> Use:
    return use_of(max(0.0, now - entry.born), entry.lifetime, entry.control, directives)


def _may_share(directives: RequestDirectives) -> bool:
    return not (
        directives.no_cache or directives.no_store or directives.only_if_cached or directives.max_age == 0
    )
