"""The rules of origin and edges, in virtual time."""

import math

from freshcdn._origin.noise import attempt_is_lost
from freshcdn._policies.eviction.places import Places
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.core.compiled import IN_C, heed_signals, prefetch, use_compiled
from freshcdn.results.tally import (
    CHECKED,
    DOWNLOADED,
    FETCHED,
    LOST,
    NOTIFIED,
    PUSHED,
    REFRESHED,
    SHIELD_HITS,
)
from freshcdn.simulator.kernel.cache import (
    count_stay,
    drop,
    leaves_at,
    match_places,
    store,
    time_expiry,
    touch,
)
from freshcdn.simulator.kernel.counting import bin_at, charge, count_request, count_response, end_wait
from freshcdn.simulator.kernel.event_queue import remove_earliest, schedule
from freshcdn.simulator.kernel.feedback import learnt_hold_time, show_request
from freshcdn.simulator.kernel.shield import ask_shield, fill_shield, notify_tiers, shield_index
from freshcdn.simulator.kernel.versions import (
    age_of,
    held_version,
    last_modified,
    latest_version,
    published_at,
    version_at,
)
from freshcdn.simulator.kernel.world import ATTEMPT, CHECK, NONE, RELOAD, REQUEST, SIGNAL, WRITE, World

_STEPS_UNHEEDING = 4096
_AHEAD = 8
_MANY_COPIES = 5000
"""With fewer, the processor's caches hold them all."""


def _heed_at(step: int) -> None:
    if step % _STEPS_UNHEEDING == 0:
        heed_signals()


def _watch(world: World, number: int, index: int) -> None:
    """Have the origin await the version at which this copy reaches its threshold."""
    copy = world.copies[index]
    copy.awaited = held_version(world, number, index) + abs(copy.threshold)
    copy.due = math.inf
    published = world.published[number]
    if abs(copy.threshold) == 1:
        copy.due = copy.outdated + world.latency
    # The test spares a long search for a version that cannot come before the end.
    elif world.recorded or published.rate * world.end * 2 + 1000 > copy.awaited - published.version:
        copy.due = published_at(world, world.look_ahead, number, copy.awaited) + world.latency
    _time_signal(world, index)


def _time_signal(world: World, index: int) -> None:
    if world.copies[index].due <= world.end:
        schedule(world, world.copies[index].due, index, SIGNAL)


def _receive(world: World, edge: int, number: int, now: float, hold_time: float, asked: bool) -> None:
    """An edge gets the origin's current version."""
    index = edge * world.objects + number
    expires = now + hold_time if hold_time > 0 else math.nan
    store(world, edge, number, latest_version(world, number), now, expires, asked)
    if world.copies[index].threshold:
        _watch(world, number, index)
    elif world.read_at_once:
        held_version(world, number, index)


def _finish_fetch(world: World, cache: int, number: int, now: float, hold_time: float) -> None:
    index = cache * world.objects + number
    if world.shielded:
        fill_shield(world, number, now, hold_time)
        # A notification on its way is for the edges too, so it goes on. The next is awaited when it arrives.
        copy = world.copies[index]
        if copy.threshold and not 0 < copy.awaited <= held_version(world, number, index):
            _watch(world, number, index)
    elif world.copies[index].hold_time > 0:
        _receive(world, cache, number, now, hold_time, True)
    if world.broadcast:
        for other in range(world.edges):
            planned = world.copies[other * world.objects + number].hold_time
            if other != cache and planned > 0:
                _receive(world, other, number, now, planned, False)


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
    hold_time = copy.hold_time
    if world.learning and hold_time > 0:
        hold_time = learnt_hold_time(world, cache, number, now)
    _finish_fetch(world, cache, number, now, hold_time)


def _request(world: World, edge: int, number: int, now: float) -> None:
    index = edge * world.objects + number
    copy = world.copies[index]
    hit, source = now < copy.expires + world.stale_while_revalidate, NONE
    count_request(world, number, now, hit)
    if hit:
        touch(world, edge, number, now)
        source = index
    elif world.shielded and now < world.copies[shield_index(world, number)].expires:
        world.counts[bin_at(world, now), SHIELD_HITS] += 1
        source = shield_index(world, number)
    if source != NONE:
        count_response(world, number, source, now)
    else:
        world.ages[0] += 1
        copy.waiting += 1
        copy.arrivals += now
    fetches = not (now < copy.expires or copy.fetching)
    if world.learning:
        show_request(world, edge, number, now, fetches)
    if not fetches:
        return
    copy.fetching, cache = True, edge
    if world.shielded:
        if not ask_shield(world, edge, number, now):
            return
        cache = world.edges
    if world.latency > 0:
        schedule(world, now + world.latency, cache * world.objects + number, ATTEMPT)
    else:
        _attempt(world, cache, number, now)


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
            _receive(world, edge, number, now, world.copies[index].hold_time, False)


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
            drop(world, cache, number, now)
        else:
            time_expiry(world, index)
    elif copy.due > now:  # a transfer since then has moved the threshold
        _time_signal(world, index)
    elif copy.threshold > 0:
        # A push carries the version that set it off. Later ones may be on their way behind it.
        charge(world, PUSHED, number, now, 1.0)
        store(world, cache, number, copy.awaited, now, now + copy.hold_time, False)
        copy.outdated = published_at(world, world.look_ahead, number, copy.version + 1)
        _watch(world, number, index)
    else:
        charge(world, NOTIFIED, number, now, 1.0)
        version, copy.awaited, copy.due = copy.awaited, 0, math.inf
        if world.shielded:
            notify_tiers(world, number, version, now)
            if held_version(world, number, index) >= version:
                _watch(world, number, index)
        else:
            drop(world, cache, number, now)


def _expect(world: World, edge: int, number: int) -> None:
    """In a large catalogue a request's time goes in waiting for memory, unless that was asked for ahead."""
    copy = world.copies[edge * world.objects + number]
    prefetch(copy.expires)
    prefetch(copy.fetching)
    prefetch(world.published[number].rate)
    prefetch(world.object_cost[number])
    prefetch(world.updates.cursors[number].count)
    if world.limited:
        places: Places = world.places[edge]
        prefetch(places.taken[number])


def play(world: World, times: Floats, kinds: Ints, edges: Ints, numbers: Ints, until: float) -> None:
    """Play the events, and the event queue up to `until`."""
    position = steps = 0
    large = IN_C and world.edges * world.objects > _MANY_COPIES
    while True:
        steps += 1
        _heed_at(steps)
        now = times[position] if position < len(times) else until
        if world.entries and world.event_queue[0].time <= now:
            _carry_out_earliest(world)
            continue
        if position == len(times):
            break
        if large and position + _AHEAD < len(times):
            _expect(world, edges[position + _AHEAD], numbers[position + _AHEAD])
        kind, edge, number = kinds[position], edges[position], numbers[position]
        if kind == RELOAD:
            kind = REQUEST
            copy = world.copies[edge * world.objects + number]
            if now < copy.expires:
                copy.expires = now
        if kind == REQUEST:
            _request(world, edge, number, now)
        elif kind == WRITE:
            _write(world, number, now)
        elif kind == CHECK:
            _check(world, edge, now)
        else:
            charge(world, DOWNLOADED, number, now, 1.0)
            _receive(world, edge, number, now, world.copies[number].hold_time, False)
        position += 1


def open_caches(world: World) -> None:
    """Take in the starting copies, and the signals that they are owed."""
    for edge in range(len(world.places)):
        match_places(world, edge)
    for index in range(world.caches * world.objects):
        _heed_at(index)
        if world.copies[index].awaited and math.isnan(world.copies[index].due):
            _watch(world, index % world.objects, index)
        elif world.copies[index].awaited:
            _time_signal(world, index)


def close_caches(world: World) -> None:
    for index in range(world.edges * world.objects):
        if not math.isnan(world.copies[index].expires):
            count_stay(world, index, world.end)


def final_versions(world: World, versions: Ints, published: Floats) -> None:
    """Only learners ask when a version was published, and it takes a search for each object."""
    for index in range(world.caches * world.objects):
        _heed_at(index)
        if world.copies[index].version:
            held_version(world, index % len(versions), index)
    for number in range(len(versions)):
        _heed_at(number)
        versions[number] = version_at(world, number, world.end)
        if world.learning:
            published[number] = last_modified(world, number, world.end)


use_compiled(globals())
