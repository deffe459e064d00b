import pickle
import subprocess
import sys

import pytest

import freshcdn
from freshcdn._proxy.counters import Counters
from freshcdn._proxy.store.memory import Memory
from freshcdn.study.study import Study
from tests.policies.eviction.test_edges import entry

LRU = """
import freshcdn

class Mine(freshcdn.Eviction):
    def __init__(self, room):
        self.keys = {}
    def on_insert(self, key, size, now):
        self.keys[key] = size
    def on_hit(self, key, now):
        self.keys[key] = self.keys.pop(key)
    def on_remove(self, key):
        del self.keys[key]
    def victim(self, now):
        return next(iter(self.keys))
"""


def scenario(eviction):
    policy = {"name": "fixed-ttl", "eviction": eviction}
    return {"edges": {"capacity": 20}, "run": {"warm": False}, "policy": [policy]}


def saved(tmp_path, source):
    (tmp_path / "my.py").write_text(source)
    return f"{tmp_path}/my.py:Mine"


def counts(eviction):
    simulated = freshcdn.simulate(scenario(eviction)).policies[0]["simulated"]
    return simulated["hits"], simulated["cost"]


def test_a_plugin_that_is_lru_gives_its_counts_from_a_file_or_as_a_class(tmp_path):
    defined = {"__name__": __name__}
    exec(LRU, defined)
    assert counts(saved(tmp_path, LRU)) == counts(defined["Mine"]) == counts("lru")


def test_its_state_reaches_a_process_that_has_not_loaded_its_file(tmp_path):
    study = Study(freshcdn.load_scenario({**scenario(saved(tmp_path, LRU)), "run": {}}))
    deployment = study.deployment(study.only_plan()[0])
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).start.places[0].evict(1, 0.0))"
    child = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(deployment), capture_output=True)
    assert int(child.stdout) == deployment.start.places[0].evict(1, 0.0) >= 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("next(iter(self.keys))", "1 / 0", r"my.py line 14: ZeroDivisionError"),
        ("next(iter(self.keys))", "10**6", "victim must return a held key, not 1000000"),
        ("next(iter(self.keys))", "None", "victim must return a held key, not None"),
        ("def victim", "def evict", "Mine needs a victim method"),
        ("def on_hit(self, key, now):\n        self.", "def admit(*_):\n        pass  # ", "True or False"),
        ("(freshcdn.Eviction)", "", "not a subclass of freshcdn.Eviction"),
        ("class Mine", "class Yours", "the nearest is 'Yours'"),
        ("import freshcdn", "import (", "my.py line 2: SyntaxError"),
    ],
)
def test_its_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(freshcdn.InputError, match=message):
        counts(saved(tmp_path, LRU.replace(old, new)))


def test_a_misspelt_algorithm_is_refused():
    with pytest.raises(freshcdn.InputError, match="unknown eviction 'seive'; the nearest is 'sieve'"):
        freshcdn.plan(scenario("seive"))


def test_a_policy_may_have_a_parameter_of_its_own_called_eviction():
    class Older(freshcdn.Policy):
        eviction: bool = True

    results = freshcdn.simulate({"edges": {"capacity": 5}, "policy": [{"name": Older, "eviction": False}]})
    assert results.policies[0]["parameters"] == {"eviction": False}


def test_a_fault_in_an_edge_is_reported_and_memory_keeps_its_limit(tmp_path):
    memory, faults = Memory(3000, Counters(), saved(tmp_path, LRU.replace("next(iter", "(1 / 0, len"))), []
    memory.end_on_faults(faults.append)
    for number in range(5):
        memory.put(b"/%d" % number, entry())
    assert "ZeroDivisionError" in str(faults[0]) and memory.bytes <= 3000
