"""A shield and stale-while-revalidate on real sockets.

The schedule is the simulation's, so 2% covers latency alone: a fetch that comes δ late sees a change δ
sooner, which takes about 3δ/lifetime off the stale seconds. Here δ is near 0.1 and lifetimes are 30 or more.
"""

import json
from contextlib import ExitStack

import pytest

import freshcdn
from tests.commands import FRESHCDN, read_until, running
from tests.commands import freshcdn as command
from tests.stalls import watched

SCENARIO = """
[catalog]
objects = 60
zipf = 0.5
update_rate = 0.1
[edges]
count = 2
[shield]
[run]
duration = 300
speed = 50
[[policy]]
name = "fixed-ttl"
seconds = 40
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "tiers.toml").write_text(SCENARIO)
    return tmp_path / "tiers.toml"


def assert_agreement(row):
    measured, simulated = watched(row["measured"]), row["simulated"]
    assert (measured["valid"], measured["errors"], measured["requests"]) == (True, 0, simulated["requests"])
    for figure in ("cost", "origin_load", "shield_load"):
        assert measured[figure] == pytest.approx(simulated[figure], rel=0.02), figure
    assert measured["stale_seconds"]["mean"] == pytest.approx(simulated["stale_seconds"]["mean"], rel=0.02)
    assert measured["tiers"] == pytest.approx(simulated["tiers"], abs=0.01 * simulated["requests"])


@pytest.mark.alone
def test_stale_while_revalidate_behind_a_shield_that_ignores_age_on_a_slow_link(scenario):
    overrides = {
        "policy": [{"name": "fixed-ttl", "seconds": 30, "stale_while_revalidate": 15}],
        "shield.honour_age": False,
        "link.latency": 2,
        "costs.wait": 0.2,
    }
    assert_agreement(freshcdn.run(scenario, overrides=overrides).policies[0])


@pytest.mark.alone
def test_a_shield_and_its_edges_as_separate_commands(scenario, redis_server):
    with ExitStack() as stack:

        def start(*arguments):
            common = "--redis", redis_server.url, "--listen", "127.0.0.1:0"
            return stack.enter_context(running([*FRESHCDN, *arguments, *common]))

        def url(process):
            return read_until(process, "admin on")[-1].split()[2].rstrip(",")

        edge = "edge", "--scenario", scenario, "--upstream"
        shield = url(start(*edge, url(start("origin", scenario)), "--shield"))
        edges = [start(*edge, shield, "--index", index) for index in "01"]
        done = command("load", "--json", *(f"--target={url(process)}" for process in edges))
    assert_agreement(json.loads(done.stdout)["policies"][0])


@pytest.mark.parametrize("arguments", [(), ("--scenario", "check")])
def test_only_a_scenario_with_a_shield_has_one_to_run(arguments):
    done = command(
        "edge", "--shield", "--upstream", "http://127.0.0.1:9", "--listen", "127.0.0.1:0", *arguments
    )
    assert done.returncode == 2 and "--shield needs" in done.stderr
