"""The rules of origin and edges, in virtual time."""

import math

from freshcdn._origin.noise import attempt_is_lost
from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.core.compiled import heed_signals, use_compiled
from freshcdn.results.tally import (
    CHECKED,
    DOWNLOADED,
    FETCHED,
    HITS,
    LOST,
    NOTIFIED,
    PUSHED,
    REFRESHED,
    REQUESTS,
    SHIELD_HITS,
)
from freshcdn.simulator.cache import admit, count_stay, drop, leaves_at, store, time_expiry, touch
from freshcdn.simulator.counting import bin_at, charge, count_response, end_wait
from freshcdn.simulator.event_queue import remove_earliest, schedule
from freshcdn.simulator.shield import ask_shield, fill_shield, notify_tiers, shield_index
from freshcdn.simulator.versions import (
    age_of,
    held_version,
    last_modified,
    latest_version,
    published_at,
    version_at,
)
from freshcdn.simulator.world import ATTEMPT, CHECK, NONE, RELOAD, REQUEST, SIGNAL, WRITE, World

_STEPS_UNHEEDING = 4096


def _watch(world: World, number: int, index: int) -> None:
    """Have the origin await the version at which this copy reaches its threshold."""
    copy = world.copies[index]
    published = world.published[number]
    copy.awaited, copy.due = held_version(world, number, index) + abs(copy.threshold), math.inf
    # The test spares a long search for a version that cannot come before the end.
    if world.recorded or published.rate * world.end * 2 + 1000 > copy.awaited - published.version:
        copy.due = published_at(world, world.look_ahead, number, copy.awaited) + world.latency
    if copy.due <= world.end:
        schedule(world, copy.due, index, SIGNAL)


def _receive(world: World, edge: int, number: int, now: float, hold_time: float) -> None:
    """An edge gets the origin's current version."""
    index = edge * world.objects + number
    expires = now + hold_time if hold_time > 0 else math.nan
    store(world, edge, index, latest_version(world, number), now, expires)
    if world.copies[index].threshold:
        _watch(world, number, index)
    elif world.read_at_once:
        held_version(world, number, index)


def _finish_fetch(world: World, cache: int, number: int, now: float, hold_time: float) -> None:
    index = cache * world.objects + number
    if world.shielded:
        fill_shield(world, number, now, hold_time)
        if world.copies[index].threshold:
            _watch(world, number, index)
    elif world.copies[index].hold_time > 0:
        _receive(world, cache, number, now, hold_time)
        if hold_time > 0:
            touch(world, cache, index, now)
    if world.broadcast:
        for other in range(world.edges):
            planned = world.copies[other * world.objects + number].hold_time
            if other != cache and planned > 0:
                _receive(world, other, number, now, planned)


def _ask_learner(world: World, number: int, index: int, now: float) -> None:
    copy = world.copies[index]
    world.pending = index
    world.feedback[0], world.feedback[1] = index, now
    world.feedback[2] = now - copy.received if copy.version else math.nan
    world.feedback[3] = age_of(world, number, index, now) if copy.version else 0
    world.feedback[4] = last_modified(world, number, now)


def _attempt(world: World, cache: int, number: int, now: float) -> None:
    """One try over the link, by an edge or by the shield."""
    index = cache * world.objects + number
    copy = world.copies[index]
    if world.success < 1:
        copy.attempts += 1
        if attempt_is_lost(world.link_key, index, copy.attempts, world.success):
            charge(world, LOST, number, now, 1.0)
            schedule(world, now + world.retry_after + world.latency, index, ATTEMPT)
            return
    charge(world, FETCHED, number, now, 1.0)
    end_wait(world, number, index, now)
    if world.learning and copy.hold_time > 0:
        _ask_learner(world, number, index, now)
    else:
        _finish_fetch(world, cache, number, now, copy.hold_time)


def _request(world: World, edge: int, number: int, now: float) -> bool:
    """Returns whether the edge started a fetch."""
    index = edge * world.objects + number
    copy = world.copies[index]
    row, source = bin_at(world, now), NONE
    world.counts[row, REQUESTS] += 1
    if now < copy.expires + world.stale_while_revalidate:
        world.counts[row, HITS] += 1
        touch(world, edge, index, now)
        source = index
    elif world.shielded and now < world.copies[shield_index(world, number)].expires:
        world.counts[row, SHIELD_HITS] += 1
        source = shield_index(world, number)
    if source != NONE:
        count_response(world, number, source, now)
    else:
        world.ages[0] += 1
        copy.waiting += 1
        copy.arrivals += now
    if now < copy.expires or copy.fetching:
        return False
    copy.fetching, cache = True, edge
    if world.shielded:
        if not ask_shield(world, edge, number, now):
            return True
        cache = world.edges
    if world.latency > 0:
        schedule(world, now + world.latency, cache * world.objects + number, ATTEMPT)
    else:
        _attempt(world, cache, number, now)
    return True


def _write(world: World, number: int, now: float) -> None:
    published = world.published[number]
    published.version += 1
    published.last_write += 1
    published.since = now
    for cache in range(world.caches):
        index = cache * world.objects + number
        if world.copies[index].version + 1 == published.version:
            world.copies[index].outdated = now
        if world.copies[index].awaited == published.version:
            _watch(world, number, index)


def _check(world: World, edge: int, now: float) -> None:
    heed_signals()
    for number in range(world.objects):
        index = edge * world.objects + number
        if math.isnan(world.copies[index].expires) or leaves_at(world, index) <= now:
            continue
        charge(world, CHECKED, number, now, 1.0)
        if age_of(world, number, index, now):
            charge(world, REFRESHED, number, now, 1.0)
            _receive(world, edge, number, now, world.copies[index].hold_time)


def _carry_out_earliest(world: World) -> None:
    earliest = world.event_queue[0]
    now, index, kind = earliest.time, earliest.copy, earliest.kind
    remove_earliest(world)
    cache, number = index // world.objects, index % world.objects
    copy = world.copies[index]
    if kind == ATTEMPT:
        _attempt(world, cache, number, now)
    elif kind != SIGNAL:
        if leaves_at(world, index) <= now:
            drop(world, cache, index, now)
        else:
            time_expiry(world, index)
    elif copy.due > now:  # a transfer since then has moved the threshold
        if copy.due <= world.end:
            schedule(world, copy.due, index, SIGNAL)
    elif copy.threshold > 0:
        # A push carries the version that set it off. Later ones may be on their way behind it.
        charge(world, PUSHED, number, now, 1.0)
        store(world, cache, index, copy.awaited, now, now + copy.hold_time)
        copy.outdated = published_at(world, world.look_ahead, number, copy.version + 1)
        _watch(world, number, index)
    else:
        charge(world, NOTIFIED, number, now, 1.0)
        copy.awaited, copy.due = 0, math.inf
        if world.shielded:
            notify_tiers(world, number, now)
        else:
            drop(world, cache, index, now)


def play(
    world: World,
    times: Floats,
    kinds: Ints,
    edges: Ints,
    numbers: Ints,
    fetched: Bools,
    position: int,
    until: float,
) -> int:
    """Play the events from `position`, then the event queue up to `until`.

    It marks in `fetched` the requests that made their edge start a fetch, and returns the next position.
    It returns early, with `world.pending` set, when a learner must see a fetch.
    """
    if world.pending != NONE:
        cache, number = world.pending // world.objects, world.pending % world.objects
        world.pending = NONE
        _finish_fetch(world, cache, number, world.feedback[1], world.feedback[5])
    steps = 0
    while world.pending == NONE:
        steps += 1
        if steps % _STEPS_UNHEEDING == 0:
            heed_signals()
        now = times[position] if position < len(times) else until
        if world.entries and world.event_queue[0].time <= now:
            _carry_out_earliest(world)
            continue
        if position == len(times):
            break
        kind, edge, number = kinds[position], edges[position], numbers[position]
        if kind == RELOAD:
            kind = REQUEST
            copy = world.copies[edge * world.objects + number]
            if now < copy.expires:
                copy.expires = now
        if kind == REQUEST:
            fetched[position] = _request(world, edge, number, now)
        elif kind == WRITE:
            _write(world, number, now)
        elif kind == CHECK:
            _check(world, edge, now)
        else:
            charge(world, DOWNLOADED, number, now, 1.0)
            _receive(world, edge, number, now, world.copies[number].hold_time)
        position += 1
    return position


def fill_caches(world: World, held: Ints) -> None:
    """Take in the starting copies, least recently used first."""
    for position in range(len(held)):
        index = held[position]
        cache, number = index // world.objects, index % world.objects
        if cache < world.edges:
            admit(world, cache, index, 0.0)
            time_expiry(world, index)
        if world.copies[index].threshold:
            _watch(world, number, index)


def close_caches(world: World) -> None:
    for index in range(world.edges * world.objects):
        if not math.isnan(world.copies[index].expires):
            count_stay(world, index, world.end)


def final_versions(world: World, versions: Ints, published: Floats) -> None:
    """Only learners ask when a version was published, and it takes a search for each object."""
    for index in range(world.caches * world.objects):
        if world.copies[index].version:
            held_version(world, index % len(versions), index)
    for number in range(len(versions)):
        versions[number] = version_at(world, number, world.end)
        if world.learning:
            published[number] = last_modified(world, number, world.end)


use_compiled(globals())
