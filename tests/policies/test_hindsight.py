"""`hindsight` is the cheapest schedule, and is called a bound only where it is one."""

import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import freshcdn
from freshcdn._policies.builtin.yardsticks.hindsight import Hindsight
from freshcdn._policies.interface.offline import Groups
from freshcdn.study.study import Study
from tests.conftest import shared_data

SMALL = {"catalog": {"objects": 8, "update_rate": 0.3}, "run": {"duration": 60}}


def total(row):
    return row["simulated"]["cost"] * row["simulated"]["duration"]


@pytest.mark.parametrize(("age", "expected"), [(0.1, 27_775.3), (1, 35_033)])
def test_its_totals_on_a_real_trace(age, expected):
    trace = {"path": shared_data("cloudphysics.csv.gz")}
    results = freshcdn.simulate({"trace": trace, "costs": {"age": age}, "policy": ["hindsight"]})
    assert total(results["hindsight"]) == pytest.approx(expected, rel=1e-9)


def brute_force(ops, fetch, age):
    """The cheapest of all ways to transfer one object, after a write or at a read."""
    costs = []
    for transfers in product((False, True), repeat=len(ops)):
        version, held, cost = 0, -np.inf, 0.0
        for op, transfer in zip(ops, transfers, strict=True):
            version += op == "write"
            if transfer:
                held, cost = version, cost + fetch
            if op == "read":
                cost += np.inf if held < 0 else age * (version - held)
        costs.append(cost)
    return min(costs)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.sampled_from("ab"), st.sampled_from(["read", "write"])), max_size=14
    ),
    st.sampled_from([0, 1, 2.5]),
    st.sampled_from([0, 0.1, 0.4, 1, 3]),
)
def test_it_equals_brute_force_with_tied_times(tmp_path_factory, steps, fetch, age):
    steps = [(0, "a", "write"), *steps, (1, "a", "read")]
    path, times = tmp_path_factory.mktemp("trace") / "log.csv", np.cumsum([gap for gap, _, _ in steps])
    lines = (f"{time},{key},{op}\n" for time, (_, key, op) in zip(times, steps, strict=True))
    path.write_text("time,key,op\n" + "".join(lines))
    scenario = {"trace": {"path": path}, "costs": {"fetch": fetch, "age": age}, "policy": ["hindsight"]}
    least = sum(brute_force([op for _, each, op in steps if each == key], fetch, age) for key in "ab")
    assert total(freshcdn.simulate(scenario)["hindsight"]) == pytest.approx(least)


@pytest.mark.parametrize(("age", "first_version"), [(0.001, 0), (0.02, 0), (0.02, 10**13)])
def test_the_linear_form_equals_the_recurrence_on_long_histories(age, first_version):
    rng = np.random.default_rng(1)
    versions, requests = rng.geometric(0.4, 600).cumsum(), rng.geometric(0.2, 600)
    least = [0.0]
    for last in range(600):
        weights, behind = requests[last::-1], versions[last::-1]
        missed = (weights * behind).cumsum() - behind * weights.cumsum()
        least.append(min(least[::-1] + age * missed) + 1)
    groups = Groups(np.zeros(600, int), versions + first_version, requests)
    fetches = Hindsight().fetches(groups, freshcdn.Costs(age=age))
    held = np.maximum.accumulate(versions * fetches)
    assert fetches.sum() + age * requests @ (versions - held) == pytest.approx(least[-1])


BOUNDED = [
    *("no-cache", "ttl", "pull", "push", "push-pull", "notify", "genie", "multicast", "split", "check"),
    {"name": "pull", "label": "broadcast", "broadcast": True},
    {"name": "fixed-ttl", "seconds": 3, "stale_while_revalidate": 2},
    "heuristic",
    "adaptive",
]


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    update_rate=st.sampled_from([0, 0.02, 0.3, 5]),
    age=st.sampled_from([0.01, 0.1, 2]),
    edges=st.sampled_from([{}, {"count": 3}, {"capacity": 3}]),
    shield=st.booleans(),
    warm=st.booleans(),
)
def test_no_policy_that_it_bounds_beats_it(seed, update_rate, age, edges, shield, warm):
    scenario = {
        "seed": seed,
        "catalog": {"objects": 6, "update_rate": update_rate},
        "costs": {"age": age, "check": 0.4, "refresh": 0.6},
        "edges": edges,
        "run": {"duration": 30, "warm": warm},
        "policy": ["hindsight", *BOUNDED],
        **({"shield": {}} if shield else {}),
    }
    with pytest.MonkeyPatch.context() as patch:  # a bound holds from any start, and needs no interval
        patch.setattr("freshcdn.simulator.steady._burn_in_time", lambda workload, plan: 20.0)
        patch.setattr("freshcdn.simulator.steady._MOST_WORK", 0)
        patch.setattr("freshcdn.simulator.replications.add_interval", lambda *arguments: None)
        patch.setattr(Study, "save", lambda study, **options: study.rows)
        bound, *others = freshcdn.simulate(scenario)
    assert bound["bound"]
    costs = [total(row) for row in others if not row["skipped"]]
    assert len(costs) >= 8 and total(bound) <= min(costs) + 1e-9


def test_it_is_no_bound_beside_a_cheaper_refresh_and_never_wins():
    results = freshcdn.simulate({**SMALL, "policy": ["hindsight", "check"]})
    row = results["hindsight"]
    assert row["reference"] and not row["bound"]
    assert "is no bound here: check" in row["notes"][-1]
    assert "hindsight has the lowest" not in results.verdict


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"link.latency": 2}, "slow or lossy link"),
        ({"link.success": 0.5}, "slow or lossy link"),
        ({"run.duration": 1e8}, "lower run.duration"),
    ],
)
def test_it_says_why_it_cannot_run(overrides, reason):
    with pytest.raises(freshcdn.InputError, match=f"hindsight cannot run: .*{reason}"):
        freshcdn.simulate({**SMALL, "policy": ["hindsight"]}, overrides=overrides)


def test_no_edge_or_origin_is_given_it():
    results = freshcdn.run({**SMALL, "policy": ["hindsight"]})
    assert results["hindsight"]["simulated"] and results["hindsight"]["measured"] is None
    with pytest.raises(freshcdn.InputError, match="can only be simulated"):
        Study(freshcdn.load_scenario({**SMALL, "policy": ["hindsight"]})).only_plan()


def test_a_short_run_gives_the_long_run_cost_beside_its_own():
    """Two runs of a million requests differ by well under 2%."""
    short, long = (
        freshcdn.simulate({"policy": ["hindsight"], "run": {"duration": duration}, "seed": seed})["hindsight"]
        for duration, seed in ((1000, 1), (2e5, 2))
    )
    said = float(re.search(r"free fresh copy.* it costs (.*)\.$", short["notes"][0])[1])
    assert short["simulated"]["cost"] < 0.8 * said == pytest.approx(0.8 * long["simulated"]["cost"], rel=0.02)
