"""Each algorithm against a peer, against a plain statement of its rule, and under any order of events."""

import pickle
from copy import deepcopy
from math import inf

import numpy as np
import pytest

from benchmarks.model.eviction import PEERS, misses
from freshcdn._policies.eviction.algorithms import ALGORITHMS
from freshcdn._policies.eviction.key_queue import NO_KEY
from freshcdn._policies.eviction.places import UNLIMITED, Places
from tests.conftest import shared_data


def places_for(name, objects=UNLIMITED, size=UNLIMITED, keys=200):
    places = Places(ALGORITHMS[name](objects if size == UNLIMITED else size), objects, size, 0.0)
    places.reserve(keys)
    return places


def ask(places, key, size=1, now=0.0, expires=inf):
    """Returns the keys evicted, or None if the object was refused."""
    evicted = []
    if places.holds(key):
        places.use(key, now)
    elif places.admits(key, size, now):
        while (victim := places.evict(size, now)) != NO_KEY:
            evicted.append(victim)
        places.add(key, size, now, expires)
    else:
        return None
    return evicted


@pytest.mark.parametrize(
    ("trace", "room", "theirs"),
    [
        ("nasa-1995.log.gz", {"capacity": 100}, (7167, 5836, 5648, 6182)),
        ("nasa-1995.log.gz", {"capacity_bytes": 10**6}, (10_140, 8629, 5982, 7875)),
        ("cloudphysics.csv.gz", {"capacity": 1000}, (45_945, 45_752, 45_096, 45_752)),
        ("cloudphysics.csv.gz", {"capacity_bytes": 10**7}, (45_949, 45_759, 45_780, 45_759)),
    ],
)
def test_the_misses_are_those_of_libcachesim(trace, room, theirs):
    """Counted by its release 0.3.5, as `benchmarks.model.eviction` does."""
    assert misses(shared_data(trace), room) == dict(zip(PEERS, theirs, strict=True))


def test_lfu_evicts_the_least_used_even_when_copies_also_leave():
    places, held, rng = places_for("lfu", 8), {}, np.random.default_rng(1)
    for step, key in enumerate((rng.zipf(1.3, 5000) % 30).tolist()):
        if step % 7 == 0:
            places.remove(key)
            held.pop(key, None)
            continue
        expected = [min(held, key=held.get)] if key not in held and len(held) == 8 else []
        assert ask(places, key) == expected
        for victim in expected:
            del held[victim]
        held[key] = held.get(key, (0,))[0] + 1, step


@pytest.mark.parametrize("limits", [(1, UNLIMITED), (7, UNLIMITED), (UNLIMITED, 5000), (5, 5000), (40, 5000)])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_limits_hold_and_a_pickled_copy_carries_on_alike(name, limits):
    rng, places, held = np.random.default_rng(2), places_for(name, *limits), set()
    sizes = [0, 6000, *rng.integers(1, 400, 198).tolist()]
    twin = deepcopy(places)
    for step, key in enumerate((rng.zipf(1.2, 2000) % 200).tolist()):
        if step % 500 == 0:
            twin = pickle.loads(pickle.dumps(places))
        if step % 11 == 0:
            places.remove(key), twin.remove(key), held.discard(key)
            continue
        evicted, twins = (ask(one, key, sizes[key], step, step + 300) for one in (places, twin))
        assert evicted == twins and set(evicted or ()) <= held
        held = held if evicted is None else held - set(evicted) | {key}
        assert places.count == len(held) <= limits[0]
        assert places.bytes == sum(sizes[key] for key in held) <= limits[1]
    assert places.peak >= min(limits[0], 15)


def test_index_keeps_the_popular_through_a_scan_and_gives_up_an_aged_copy():
    places = places_for("index", 3)
    for now in range(300):
        ask(places, now % 3, now=now, expires=1000 if now == 1 else inf)
    for key in range(100, 110):
        assert ask(places, key, now=300) is None
        for popular in range(3):
            ask(places, popular, now=300)
    assert ask(places, 110, now=999.9) == [1]


def test_index_weighs_a_place_by_its_bytes():
    places = places_for("index", size=100)
    for now in range(100):
        ask(places, 0, 90, now), ask(places, 1, 10, now)
    assert any(ask(places, 2, 10, 100) == [0] for _ in range(30))
