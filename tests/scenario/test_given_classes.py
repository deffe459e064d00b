"""A policy that is a class in a script or a notebook, with no file of its own."""

import json
import subprocess
import sys

import pytest

import freshcdn

SCRIPT = """
import json
import freshcdn
from helper import doubled

class Steady(freshcdn.Learner):
    def __init__(self, seconds):
        self.seconds = seconds

    def on_fetch(self, key, now, fetch):
        return doubled(self.seconds)

class Mine(freshcdn.Policy):
    seconds: float = 1.0

    def learner(self, costs):
        return Steady(self.seconds)

small = {"catalog": {"objects": 5}, "run": {"duration": 20, "speed": 20}, "policy": [Mine(seconds=3)]}
swept = freshcdn.sweep(small, vary={"policy.Mine.seconds": [3, 30]}, workers=2)
print(json.dumps([swept.rows, freshcdn.run(small)["Mine"]]))
"""


def timer(seconds):
    class Mine(freshcdn.Policy):
        factor: float = 1.0

        def plan(self, model):
            return freshcdn.Plan(hold_time=seconds / self.factor)

    return Mine


def fetches(*policies):
    results = freshcdn.simulate({"catalog": {"objects": 5}, "policy": list(policies)})
    return {row["label"]: row["simulated"]["fetches"] for row in results.policies}


def test_a_class_an_instance_and_a_table_all_run():
    mine, table = timer(60), {"name": "fixed-ttl", "seconds": 30}
    found = fetches(mine(factor=2), {"name": mine, "label": "half", "factor": 2}, table)
    assert found["Mine"] == found["half"] == found["fixed-ttl"] > fetches(mine)["Mine"]


def test_a_class_that_is_defined_again_leaves_an_earlier_scenario_as_it_was():
    earlier, later = (freshcdn.load_scenario({"policy": timer(seconds)}) for seconds in (5, 7))
    assert [freshcdn.plan(each)["Mine"]["plan"][0]["hold_time"] for each in (earlier, later)] == [5, 7]


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (timer(5)(factor=0), r"test_given_classes.py line \d+: ZeroDivisionError"),
        (dict, "not a subclass of freshcdn.Policy"),
        ("class:Gone", "Gone was a class in the program that wrote this scenario"),
    ],
)
def test_a_fault_is_named(policy, words):
    with pytest.raises(freshcdn.InputError, match=words):
        freshcdn.simulate({"policy": [policy]})


def test_a_scripts_class_reaches_sweep_workers_and_the_edge(tmp_path):
    (tmp_path / "helper.py").write_text("def doubled(number): return 2 * number")
    (tmp_path / "script.py").write_text(SCRIPT)
    (short, long), row = json.loads(subprocess.check_output([sys.executable, tmp_path / "script.py"]))
    assert short["cost"] == row["simulated"]["cost"] and short["hit_ratio"] < long["hit_ratio"]
    assert row["measured"]["hits"] > row["measured"]["requests"] / 2
