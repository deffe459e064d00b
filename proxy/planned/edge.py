"""One logical edge under a plan: what it holds, and the rules by which copies come and go."""

from math import inf
from time import time

import numpy as np

from freshcdn._policies.eviction.start import edge_places, empty_places
from freshcdn._policies.interface.policy import Fetch
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.cache.lifetimes import GuardedLearner
from freshcdn._proxy.http.dates import format_date
from freshcdn._proxy.http.fields import Fields, Pair, serialise
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.copies import Copies, Copy
from freshcdn._proxy.store.entry import Entry, Planned
from freshcdn._proxy.store.keys import Purge, variant_key
from freshcdn._proxy.store.tiers import Store
from freshcdn.core import wire

OBJECTS = wire.OBJECTS.encode()
_MODIFIED = wire.MODIFIED.lower().encode()


def object_target(number: int) -> bytes:
    return b"%b%d" % (OBJECTS, number)


def object_number(target: bytes, objects: int) -> int | None:
    """The object that a target names, in its one spelling."""
    digits = target[len(OBJECTS) :]
    if not (target.startswith(OBJECTS) and digits.isdigit() and len(digits) < 19):
        return None
    number = int(digits)
    return number if number < objects and (digits[0] != ord("0") or digits == b"0") else None


def number_in(key: bytes) -> int:
    """Of a target or key that is known to name an object."""
    return int(key[len(OBJECTS) :].partition(b"\n")[0])


def planned_entry(phrase: bytes, fields: Fields, body: bytes, now: float, version: int) -> Entry:
    """It has expired until an edge receives it."""
    entry = Entry(200, phrase, fields, body, now, 0, now)
    entry.planned = Planned(-inf, version)
    return entry


class PlannedEdge:
    """An edge, or the shield, which is numbered after the edges."""

    def __init__(
        self,
        index: int,
        deployment: Deployment,
        clock: Clock,
        store: Store,
        name: bytes,
        learner: GuardedLearner | None,
    ) -> None:
        plan = deployment.plan
        self.index, self.learner = index, learner
        self.hold = plan.hold[index]
        self.is_shield = index == plan.model.edges
        self.behind_shield = plan.model.shield is not None and not self.is_shield
        self.stale_while_revalidate = 0.0 if self.is_shield else plan.stale_while_revalidate
        self._limited = plan.model.limited and not self.is_shield
        self.copies = Copies(
            empty_places(plan) if self._limited else None,
            deployment.sizes,
            self.stale_while_revalidate if plan.evict else inf,
            lambda number: store.remove(self.key(number)),
        )
        self.min_version = deployment.start.version[index].copy()
        """For each object, the highest version received or notified."""
        self.trusted_since = -inf
        """The model time since which no signal has been missed; infinite while they are not flowing."""
        self._deployment, self._clock, self._store, self._name = deployment, clock, store, name
        self._hold_time = plan.hold_time[index]
        self._signalled = (plan.push_at[index] > 0) | (plan.notify_at[index] > 0) | plan.broadcast
        self._receipts: dict[int, tuple[int, float]] = {}
        self._variant = b"edge-%d" % index

    def key(self, number: int) -> bytes:
        return variant_key(object_target(number), self._variant)

    def identity(self, purpose: wire.Purpose) -> list[Pair]:
        """The fields that tell the origin who asks, and why."""
        return [(wire.EDGE.encode(), b"%d" % self.index), (wire.PURPOSE.encode(), purpose.encode())]

    def preload(self) -> None:
        start, index = self._deployment.start, self.index
        numbers = np.flatnonzero(~np.isnan(start.expires[index]))
        numbers = numbers[np.argsort(start.used[index][numbers], kind="stable")]
        versions, expiries = start.version[index][numbers].tolist(), start.expires[index][numbers].tolist()
        copies = (Copy(*held, preloaded=True) for held in zip(versions, expiries, strict=True))
        places = edge_places(self._deployment.plan, start, index) if self._limited else None
        self.copies.resume(places, zip(numbers.tolist(), copies, strict=True))

    def restore(self, number: int, entry: Entry) -> None:
        """Take back a copy from Redis after a restart, if nothing but its timer could have ended it."""
        plan, now = self._deployment.plan, self._clock.now()
        refreshed = self._signalled[number] or plan.check_rate[self.index] > 0 or plan.downloads
        expires, version = entry.as_planned()
        if refreshed or version < self.min_version[number]:
            return self._store.remove(self.key(number))
        self.min_version[number] = version
        self.copies.put(number, Copy(version, expires), now, used=True)
        if number in self.copies.held:
            self._store.memory.put(self.key(number), entry)
        else:
            self._store.remove(self.key(number))

    def entry(self, number: int, copy: Copy) -> Entry | None:
        """A held copy's response, unless the memory bound has pushed it out."""
        key, memory = self.key(number), self._store.memory
        entry = memory.entries.get(key)
        if entry is not None:
            memory.touch(key, time())
        elif copy.preloaded:
            entry = self.make_entry(number, copy.version, wire.body(number, copy.version, self._size(number)))
            received = self._deployment.start.received[self.index].item(number)
            entry.born -= (self._clock.now() - received) / self._clock.speed
            self._set_period(entry, received, copy.expires)
            self._store.put(key, entry)
        return entry

    def _size(self, number: int) -> int:
        return int(self._deployment.sizes[number])

    def make_entry(self, number: int, version: int, body: bytes) -> Entry:
        """The response for a copy that came by another way than HTTP."""
        now = time()
        pairs = [
            (name.encode(), value.encode()) for name, value in wire.object_headers(number, version).items()
        ]
        pairs += (b"Date", format_date(int(now))), (b"Via", b"1.1 " + self._name)
        return planned_entry(b"OK", Fields(pairs), body, now, version)

    def fetched(self, number: int, entry: Entry, sent: float) -> None:
        """A request's fetch, whose successful attempt was sent at model time `sent`, has arrived."""
        if self.learner is None or not self.hold[number]:
            hold_time = self._hold_time.item(number)
        else:
            published = wire.model_time(entry.fields.get(_MODIFIED, b""))
            if published is not None:
                self.learner.on_last_modified(number, sent, max(0.0, sent - published))
            hold_time = self.learner.on_fetch(
                number, sent, self._news(number, entry.as_planned().version, sent)
            )
        self.receive(number, entry, sent, hold_time, used=True)

    def refreshed(self, number: int, entry: Entry, sent: float) -> None:
        """A push, broadcast, check or download has brought a copy."""
        self.receive(number, entry, sent, self._hold_time.item(number), used=False)

    def _news(self, number: int, version: int, now: float) -> Fetch:
        start = self._deployment.start
        before, received = self._receipts.get(number) or (
            start.version[self.index].item(number),
            start.received[self.index].item(number),
        )
        if not before:
            return Fetch()
        return Fetch(max(0.0, now - received), version > before, max(0, version - before))

    def _set_period(self, entry: Entry, since: float, until: float) -> None:
        entry.planned = entry.as_planned()._replace(expires=until)
        if self.is_shield:
            period = wire.FRESH.encode(), b"%r %r" % (float(since), float(until))
            entry.lines = serialise([*entry.fields.without({period[0].lower()}), period])

    def receive(self, number: int, entry: Entry, sent: float, hold_time: float, used: bool) -> None:
        """Hold a copy if the plan allows it. One that is not held expires at the moment it was sent."""
        version = entry.as_planned().version
        self._set_period(entry, sent, sent)
        if version < self.min_version[number]:
            return
        self.min_version[number] = version
        if self.learner:
            self._receipts[number] = version, sent
        if hold_time <= 0 or not self.hold[number] or (self._signalled[number] and sent < self.trusted_since):
            return self.copies.drop(number)
        self._set_period(entry, sent, sent + hold_time)
        held = self.copies.held.get(number)
        if held and held.version == version and not used:  # a signal may arrive after a later fetch
            entry.planned = Planned(max(sent + hold_time, held.expires), version)
        self.copies.put(number, Copy(version, entry.as_planned().expires), self._clock.now(), used)
        if number in self.copies.held:
            self._store.put(self.key(number), entry)

    def notified(self, number: int, version: int) -> None:
        # A shield that is never notified goes on handing out its old copy, and edges take it.
        if self._deployment.plan.notify_shield or not self.behind_shield:
            self.min_version[number] = max(self.min_version[number], version)
        if (copy := self.copies.held.get(number)) and copy.version < version:
            self.copies.drop(number)

    def trust(self) -> None:
        """Signals flow again. A shield that missed some too is given time to find that out."""
        delay = 2 * wire.HEARTBEAT_SECONDS * self._clock.speed if self.behind_shield else 0
        self.trusted_since = self._clock.now() + delay

    def distrust(self) -> None:
        """Drop every copy that a missed signal could have left stale."""
        self.trusted_since = inf
        for number in [number for number in self.copies.held if self._signalled[number]]:
            self.copies.drop(number)

    def purge(self, purge: Purge) -> None:
        if purge.tag:  # the emulated origin gives its objects none
            return
        if not purge.by_prefix:
            number = object_number(purge.target, len(self.hold))
            numbers = [] if number is None else [number]
        else:
            numbers = [number for number in self.copies.held if purge.covers(object_target(number))]
        for number in numbers:
            self.copies.drop(number)
