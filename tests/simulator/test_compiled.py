"""The extension stands in for the source only while both say the same."""

import inspect
import json
import os
import subprocess
import sys

import pytest

import freshcdn
from freshcdn.core import compiled
from freshcdn.simulator import replications
from freshcdn.simulator.kernel import rules

pytestmark = pytest.mark.skipif(compiled.find_spec("freshcdn.core._compiled") is None, reason="not compiled")

TIMER = {"name": "fixed-ttl", "seconds": 5, "stale_while_revalidate": 2}
EVICTIONS = [
    {**TIMER, "label": name, "eviction": name} for name in ("lru", "sieve", "s3-fifo", "lfu", "index")
]
MIXES = [
    {"policy": ["pull", "push", "notify", "check", "hindsight", "adaptive"]},
    {"policy": [*EVICTIONS, "adaptive"], "edges": {"count": 2, "capacity": 12}},
    {
        "policy": [{**TIMER, "purge": "everywhere"}, "adaptive"],
        "edges": {"count": 3},
        "shield": {},
        "link": {"latency": 0.5},
    },
    {"policy": ["ttl"], "link": {"latency": 0.5, "success": 0.7}},
    # Updates pass through many leaves and blocks.
    {"policy": [TIMER], "catalog": {"objects": 2, "update_rate": 2000}},
]


def simulated():
    common = {"catalog": {"objects": 40, "update_rate": 0.3}, "run": {"duration": 150, "warm": False}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replications, "add_interval", lambda *arguments: None)
        return [row["simulated"] for mix in MIXES for row in freshcdn.simulate(common | mix).policies]


def test_the_extension_is_up_to_date():
    assert not inspect.isfunction(rules.play)


def test_the_source_gives_every_figure_that_the_extension_does():
    script = f"""if True:
        import inspect, json, {__name__} as test
        assert inspect.isfunction(test.rules.play)
        print(json.dumps(test.simulated()))
    """
    environment = os.environ | {compiled.UNCOMPILED: "1"}
    uncompiled = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    assert all(uncompiled) and uncompiled == simulated()


@pytest.mark.parametrize("edited", ["freshcdn._origin.noise", "freshcdn.results.tally"])
def test_an_edit_to_code_or_an_inlined_constant_sets_the_extension_aside(edited, monkeypatch, capsys):
    read = compiled._source
    monkeypatch.setattr(compiled, "_source", lambda name: read(name) + b"#" * (name == edited))
    monkeypatch.setenv(compiled.UNCOMPILED, "")
    assert compiled._extension.__wrapped__() is None
    assert compiled._extension.__wrapped__() is None
    assert capsys.readouterr().err.count("make compile") == 1
