"""The same algorithms in a standalone edge's memory, and on sockets under a plan."""

from time import time

import numpy as np
import pytest

from freshcdn._policies.eviction.algorithms import ALGORITHMS
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.memory import Memory
from tests.conftest import ROOT
from tests.testbed.test_agreement import agreeing

PLUGIN = f"{ROOT}/examples/policies/second_chance.py:SecondChance"


def entry(size=100):
    return Entry(200, b"OK", Fields([]), bytes(size), time(), 600, 0)


def ask(memory, key, size=100):
    if key in memory.entries:
        return memory.touch(key, time()) or True
    memory.put(key, entry(size))
    return False


@pytest.mark.parametrize("name", ALGORITHMS)
def test_only_lru_loses_its_popular_pages_to_a_crawler(name):
    memory = Memory(50 * (entry().size + 10), Counters(), name)
    pages, hits = [b"/page/%d" % number for number in range(20)], 0
    for page in pages * 4:
        ask(memory, page)
    for turn in range(10):
        for number in range(60):
            ask(memory, b"/old/%d" % (100 * turn + number))
        hits += sum(ask(memory, page) for page in pages)
    assert hits == 0 if name == "lru" else hits > 150


@pytest.mark.parametrize("name", [*ALGORITHMS, PLUGIN])
def test_memory_keeps_to_its_limit_and_forgets_what_has_left(name):
    memory, rng = Memory(60_000, Counters(), name), np.random.default_rng(1)
    for step, number in enumerate(rng.zipf(1.1, 8000).tolist()):
        key, size = b"/%d" % number, int(rng.integers(0, 4000))
        if step % 9 == 0:
            memory.remove(key)
        elif step % 5 == 0:
            memory.put(key, entry(size))
        else:
            ask(memory, key, size)
        assert memory.bytes == sum(held.size + len(key) for key, held in memory.entries.items()) <= 60_000
    assert len(memory.entries) > 10 and len(memory._slots.keys) <= 2048


@pytest.mark.alone
@pytest.mark.parametrize(
    ("policy", "room"),
    [
        ({"name": "fixed-ttl", "eviction": "sieve"}, {"capacity": 30}),
        ({"name": "fixed-ttl", "eviction": "s3-fifo"}, {"capacity_bytes": 30_000}),
        ({"name": "fixed-ttl", "eviction": "lfu"}, {"capacity": 30, "capacity_bytes": 25_000}),
        ({"name": "fixed-ttl", "eviction": PLUGIN, "label": "plugin"}, {"capacity": 30}),
        ({"name": "adaptive"}, {"capacity_bytes": 30_000}),
    ],
    ids=["sieve", "s3-fifo", "lfu", "plug-in", "index"],
)
def test_sockets_agree_with_simulation(policy, room):
    measured, simulated = agreeing(
        "push-pull", policy=[policy], edges=room, catalog__size_sigma=1, run__duration=250
    )
    assert measured["byte_hit_ratio"] == pytest.approx(simulated["byte_hit_ratio"], rel=0.03)
