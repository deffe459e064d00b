"""The rules of origin and edges, in virtual time."""

import math

import numpy as np

from freshcdn._origin.noise import attempt_is_lost
from freshcdn._origin.poisson import count_at, time_of
from freshcdn._origin.transfer import Transfer
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.results import tally
from freshcdn.simulator.cache import admit, count_stay, drop, store, time_expiry, touch
from freshcdn.simulator.compiled import compiled, entry_point, inlined
from freshcdn.simulator.event_queue import schedule, take_earliest
from freshcdn.simulator.world import ATTEMPT, CHECK, NONE, REQUEST, SIGNAL, WRITE, World

# As NumPy integers, so that `_count` is compiled once and not for each literal.
_REQUESTS, _HITS, _STALE, _AOV, _WAITED = (
    np.int64(column) for column in (tally.REQUESTS, tally.HITS, tally.STALE, tally.AOV, tally.WAITED)
)
_FETCH, _LOST, _PUSH, _NOTIFY, _CHECK, _REFRESH, _DOWNLOAD = (
    np.int64(tally.COLUMN[kind]) for kind in Transfer
)

_UNREAD = -1
"""The version of a fetched copy is looked up when first needed. Many copies leave without a hit."""


@inlined
def _count(world: World, column: np.int64, number: int, now: float, amount: float) -> None:
    world.counts[int(min(now / world.state[0].width, tally.BINS - 1)), column] += amount
    world.object_cost[number] += world.prices[column] * amount


@inlined
def version_at(world: World, number: int, now: float) -> int:
    published = world.objects[number]
    if world.state[0].recorded:
        return published.version
    return published.version + count_at(world.cursors[number], published.rate * now)


@inlined
def _held_version(world: World, number: int, index: int) -> int:
    copy = world.copies[index]
    if copy.version == _UNREAD:
        copy.version = world.objects[number].version + count_at(
            world.cursors[number], world.objects[number].rate * copy.received
        )
    return copy.version


@inlined
def _age(world: World, number: int, index: int, now: float) -> int:
    held = _held_version(world, number, index)  # first, so that the cursor moves forward
    return version_at(world, number, now) - held


@compiled
def _watch(world: World, number: int, index: int, now: float) -> None:
    """Have the origin await the version at which this copy reaches its threshold."""
    state, copy, published = world.state[0], world.copies[index], world.objects[number]
    copy.awaited, copy.due = _held_version(world, number, index) + abs(copy.threshold), math.inf
    if state.recorded:
        if copy.awaited <= published.version:
            copy.due = now + state.latency
    elif published.rate * state.end * 2 + 1000 > copy.awaited - published.version and published.rate > 0:
        # The test spares a long search for a version that cannot come before the end.
        scaled = time_of(world.look_ahead[number], copy.awaited - published.version)
        copy.due = scaled / published.rate + state.latency
    if copy.due <= state.end:
        schedule(world, copy.due, index, SIGNAL)


@inlined
def _receive(world: World, edge: int, number: int, version: int, now: float, hold_time: float) -> None:
    index = edge * world.state[0].objects + number
    store(world, edge, index, version, now, hold_time)
    if world.copies[index].threshold:
        _watch(world, number, index, now)


@inlined
def _finish_fetch(world: World, edge: int, number: int, now: float, hold_time: float) -> None:
    state = world.state[0]
    index = edge * state.objects + number
    version = world.objects[number].version if state.recorded else _UNREAD
    if world.copies[index].hold_time > 0:
        _receive(world, edge, number, version, now, hold_time)
        if hold_time > 0:
            touch(world, edge, index, now)
    if state.broadcast:
        for other in range(len(world.edges)):
            planned = world.copies[other * state.objects + number].hold_time
            if other != edge and planned > 0:
                _receive(world, other, number, version, now, planned)


@inlined
def _attempt(world: World, edge: int, number: int, now: float) -> None:
    state = world.state[0]
    index = edge * state.objects + number
    copy = world.copies[index]
    if state.success < 1:
        copy.attempts += 1
        if attempt_is_lost(state.link_key, index, copy.attempts, state.success):
            _count(world, _LOST, number, now, 1.0)
            schedule(world, now + state.retry_after + state.latency, index, ATTEMPT)
            return
    _count(world, _FETCH, number, now, 1.0)
    waited = copy.waiting * now - copy.arrivals
    if waited > 0:
        _count(world, _WAITED, number, now, waited)
    copy.waiting, copy.arrivals = 0, 0.0
    if state.learning and copy.hold_time > 0:
        state.pending = index
        world.feedback[0], world.feedback[1] = index, now
        world.feedback[2] = now - copy.received if copy.version else math.nan
        world.feedback[3] = _age(world, number, index, now)
    else:
        _finish_fetch(world, edge, number, now, copy.hold_time)


@inlined
def _request(world: World, edge: int, number: int, now: float) -> None:
    state = world.state[0]
    index = edge * state.objects + number
    copy = world.copies[index]
    _count(world, _REQUESTS, number, now, 1.0)
    bucket = 0
    if now < copy.expires:
        _count(world, _HITS, number, now, 1.0)
        touch(world, edge, index, now)
        age = _age(world, number, index, now)
        if age > 0:
            _count(world, _STALE, number, now, 1.0)
            _count(world, _AOV, number, now, float(age))
            while bucket < len(world.age_bounds) and age > world.age_bounds[bucket]:
                bucket += 1
    else:
        copy.waiting += 1
        copy.arrivals += now
        if copy.waiting == 1 and state.latency > 0:
            schedule(world, now + state.latency, index, ATTEMPT)
        elif copy.waiting == 1:
            _attempt(world, edge, number, now)
    world.ages[bucket] += 1


@compiled
def _write(world: World, number: int, now: float) -> None:
    world.objects[number].version += 1
    for index in range(number, len(world.copies), world.state[0].objects):
        if world.copies[index].awaited == world.objects[number].version:
            _watch(world, number, index, now)


@compiled
def _check(world: World, edge: int, now: float) -> None:
    state = world.state[0]
    for number in range(state.objects):
        copy = world.copies[edge * state.objects + number]
        if math.isnan(copy.expires) or (state.evict and copy.expires <= now):
            continue
        _count(world, _CHECK, number, now, 1.0)
        age = _age(world, number, edge * state.objects + number, now)
        if age:
            _count(world, _REFRESH, number, now, 1.0)
            _receive(world, edge, number, copy.version + age, now, copy.hold_time)


@compiled
def _carry_out_earliest(world: World) -> None:
    now, index, kind = take_earliest(world)
    edge, number = divmod(index, world.state[0].objects)
    copy = world.copies[index]
    if kind == ATTEMPT:
        _attempt(world, edge, number, now)
    elif kind != SIGNAL:
        if copy.expires <= now:
            drop(world, edge, index, now)
        else:
            time_expiry(world, index)
    elif copy.due > now:  # a transfer since then has moved the threshold
        if copy.due <= world.state[0].end:
            schedule(world, copy.due, index, SIGNAL)
    elif copy.threshold > 0:
        _count(world, _PUSH, number, now, 1.0)
        _receive(world, edge, number, copy.awaited, now, copy.hold_time)
    else:
        _count(world, _NOTIFY, number, now, 1.0)
        copy.awaited, copy.due = 0, math.inf
        drop(world, edge, index, now)


@entry_point
def play(
    world: World, times: Floats, kinds: Ints, edges: Ints, numbers: Ints, position: int, until: float
) -> int:
    """Play the events from `position`, then the event queue up to `until`.

    Returns the next position. It returns early, with `state.pending` set, when a learner must see a fetch.
    """
    state = world.state[0]
    if state.pending != NONE:
        edge, number = divmod(state.pending, state.objects)
        state.pending = NONE
        _finish_fetch(world, edge, number, world.feedback[1], world.feedback[4])
    while state.pending == NONE:
        now = times[position] if position < len(times) else until
        if state.entries and world.event_queue[0].time <= now:
            _carry_out_earliest(world)
            continue
        if position == len(times):
            break
        kind, edge, number = kinds[position], edges[position], numbers[position]
        position += 1
        if kind == REQUEST:
            _request(world, edge, number, now)
        elif kind == WRITE:
            _write(world, number, now)
        elif kind == CHECK:
            _check(world, edge, now)
        else:
            _count(world, _DOWNLOAD, number, now, 1.0)
            _receive(world, edge, number, version_at(world, number, now), now, world.copies[number].hold_time)
    return position


@entry_point
def fill_caches(world: World, held: Ints) -> None:
    """Take in the starting copies, least recently used first."""
    for index in held:
        edge, number = divmod(index, world.state[0].objects)
        admit(world, edge, index, 0.0)
        time_expiry(world, index)
        if world.copies[index].threshold:
            _watch(world, number, index, 0.0)


@entry_point
def close_caches(world: World) -> None:
    for index in range(len(world.copies)):
        if not math.isnan(world.copies[index].expires):
            count_stay(world, index, world.state[0].end)


@entry_point
def final_versions(world: World, versions: Ints) -> None:
    for index in range(len(world.copies)):
        _held_version(world, index % len(versions), index)
    for number in range(len(versions)):
        versions[number] = version_at(world, number, world.state[0].end)
