"""Settings at the ends of their ranges give an answer or a refusal, and any simulation can be stopped."""

import random
import signal
import time

import pytest

import freshcdn
from tests.commands import FRESHCDN, read_until, running

TIMERS = ["ttl", "pull", "fixed-ttl"]
OTHERS = ["no-cache", "notify", "push", "push-pull", "check", "multicast", "split"]


def test_tiny_rates_under_a_capacity_give_a_finite_answer():
    scenario = {"catalog": {"update_rate": 1e-9}, "costs": {"age": 1e-9}, "edges": {"capacity": 1}}
    row = freshcdn.simulate(scenario | {"policy": ["ttl"]})["ttl"]
    assert 0 < row["theory"]["cost"] <= 5 and row["theory"]["occupancy"] <= 1
    assert row["simulated"]["cost"] == pytest.approx(row["theory"]["cost"], rel=0.05)  # 4 standard errors


@pytest.mark.filterwarnings("error")
def test_every_policy_plans_for_extreme_settings():
    rng = random.Random(1)

    def amount(usual):
        return rng.choice([usual] * 3 + [0, 1e-300, 1e-59, 1e-30, 1e-9, 1e3, 1e12])

    for _ in range(300):
        policy = {"name": rng.choice(TIMERS + OTHERS)}
        if policy["name"] in TIMERS:
            policy["stale_while_revalidate"] = amount(0)
        scenario = {
            "catalog": {"objects": 7, "request_rate": amount(5), "update_rate": amount(0.1), "static": 0.3},
            "costs": {price: amount(0.3) for price in ("fetch", "age", "wait", "shield")},
            "edges": {"count": rng.choice([1, 3]), "capacity": rng.choice([None, 0, 1, 4])},
            "link": {"latency": amount(0), "success": rng.choice([1, 1, 1e-3])},
            "shield": rng.choice([None, {}]),
            "policy": [policy, "no-cache"] if policy["name"] != "no-cache" else [policy],
        }
        assert "Infinity" not in freshcdn.plan(scenario).to_json()


@pytest.mark.parametrize(
    "more",
    [
        {"policy": ["adaptive"]},
        {"policy": ["notify", "fixed-ttl"], "shield": {}},
        {"policy": ["adaptive"], "link": {"success": 0.01, "retry_after": 1e12}},
    ],
    ids=str,
)
def test_a_fetch_that_ends_long_after_the_run_is_still_answered(more):
    scenario = {"catalog": {"objects": 1, "update_rate": 1000}, "link": {"latency": 1e12}} | more
    for row in freshcdn.simulate(scenario).policies:
        assert row["simulated"]["fetches"] == 1 and row["simulated"]["requests"] > 4000


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_simulation_that_is_deep_in_compiled_code(number, tmp_path):
    # Nine billion pushes between two requests: one call of the kernel, which would last many minutes.
    (tmp_path / "long.py").write_text(
        "import freshcdn\nclass Push(freshcdn.Policy):\n"
        "    def plan(self, model): return freshcdn.Plan(push_at=1)"
    )
    (tmp_path / "long.toml").write_text(
        'policy = ["no-cache", "long.py:Push"]\n'
        "[catalog]\nobjects = 1\nupdate_rate = 9e6\n[run]\nwarm = false"
    )
    with running([*FRESHCDN, "simulate", "long.toml"], cwd=tmp_path) as process:
        read_until(process, "Simulating long.py:Push")
        time.sleep(0.3)  # to be inside the kernel. Stopping must work before that too
        process.send_signal(number)
        assert process.wait(10) == 1
        assert process.stdout.read().strip() == "freshcdn: interrupted"
