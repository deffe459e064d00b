from collections import OrderedDict

import numpy as np
import pytest

import freshcdn
from freshcdn._origin.updates import PoissonUpdates
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.workload import load_workload

SHARED = ["push-pull", "multicast", "uneven-edges", "lossy-link", "small-cache", "check", "one-slot-users"]


@pytest.mark.parametrize("name", SHARED)
def test_a_long_simulation_is_within_one_percent_of_theory(name):
    # With a million requests the 95% intervals are about ±0.5% or less, so 1% is four standard errors.
    duration = 1e6 / load_scenario(name).catalog.request_rate
    for row in freshcdn.simulate(name, overrides={"run.duration": duration}).policies:
        if row["theory"]["kind"] == "exact":
            assert row["simulated"]["cost"] == pytest.approx(row["theory"]["cost"], rel=0.01), row["label"]
            assert row["simulated"]["occupancy"] == pytest.approx(row["theory"]["occupancy"], rel=0.01)
        else:
            assert row["name"] == "fixed-ttl"


def test_short_runs_start_in_steady_state_and_cold_ones_do_not():
    # 20 s is far less than a timer or a push cycle. With 50,000 objects the noise is about 1%.
    scenario = {
        "catalog": {"objects": 50_000, "zipf": 0.3, "request_rate": 500},
        "run": {"duration": 20},
        "policy": ["ttl", "push", "notify"],
    }
    for row in freshcdn.simulate(scenario).policies:
        assert row["simulated"]["cost"] == pytest.approx(row["theory"]["cost"], rel=0.05), row["label"]
    for row in freshcdn.simulate(scenario, overrides={"run.warm": False}).policies:
        assert row["simulated"]["cost"] > 1.3 * row["theory"]["cost"]


def test_the_interval_covers_theory_about_95_times_in_100():
    covered = 0
    for seed in range(100):
        scenario = {"seed": seed, "catalog": {"objects": 20, "update_rate": 1}, "policy": ["pull"]}
        row = freshcdn.simulate(scenario | {"run": {"duration": 4000, "warm": False}})["pull"]
        low, high = row["simulated"]["cost_ci95"]
        covered += low <= row["theory"]["cost"] <= high
    assert covered >= 87  # Binomial(100, 0.95) falls below this once in 2,000


def test_counts_equal_those_of_a_plain_lru_replay():
    seconds, capacity = 30, 12
    scenario = load_scenario(
        {
            "catalog": {"objects": 60, "update_rate": 0.2},
            "edges": {"shares": [0.7, 0.3], "capacity": capacity},
            "run": {"duration": 3000, "warm": False},
            "policy": [{"name": "fixed-ttl", "seconds": seconds}],
        }
    )
    workload = load_workload(scenario)
    updates, shelves, ages = PoissonUpdates(workload.model.update_rate, workload.seed), {}, []
    for chunk in workload.arrivals():
        for now, number, edge in zip(
            chunk.time, chunk.number, chunk.edges(workload.model.shares), strict=True
        ):
            live = [item for item in shelves.get(edge, {}).items() if now < item[1][0] + seconds]
            cache = shelves[edge] = OrderedDict(live)
            if number in cache:
                cache.move_to_end(number)
                ages.append(updates.count(number, now) - cache[number][1])
            else:
                cache[number] = now, updates.count(number, now)
                if len(cache) > capacity:
                    cache.popitem(last=False)
    simulated = freshcdn.simulate(scenario)["fixed-ttl"]["simulated"]
    assert [simulated[key] for key in ("hits", "stale", "total_aov")] == [
        len(ages),
        np.count_nonzero(ages),
        sum(ages),
    ]
    assert simulated["peak_occupancy"] == capacity


def test_pushes_follow_a_traces_writes(tmp_path):
    (tmp_path / "all.py").write_text(
        "import freshcdn\nclass Two(freshcdn.Policy):\n"
        "    def plan(self, model): return freshcdn.Plan(push_at=2)"
    )
    operations = ["read", "write", "read", "write", "read", "write", "write", "write", "read"]
    (tmp_path / "t.csv").write_text(
        "time,key,op\n" + "".join(f"{n // 4},a,{op}\n" for n, op in enumerate(operations))
    )
    scenario = {"trace": {"path": tmp_path / "t.csv"}, "policy": [f"{tmp_path}/all.py:Two"]}
    simulated = freshcdn.simulate(scenario).policies[0]["simulated"]
    assert (simulated["fetches"], simulated["transfers"]["push"], simulated["total_aov"]) == (1, 2, 2)


def test_all_policies_see_one_schedule_and_a_seed_repeats_it():
    first, again, other = (freshcdn.simulate("multicast", overrides={"seed": seed}) for seed in (7, 7, 8))
    assert len({tuple(row["simulated"]["timeline"]["requests"]) for row in first.policies}) == 1
    assert first.policies == again.policies != other.policies


@pytest.mark.parametrize(
    "limit",
    [
        {"catalog.request_rate": 0},
        {"catalog.update_rate": 0},
        {"catalog.static": 0.5},
        {"catalog.objects": 1},
        {"costs.age": 0},
        {"costs.fetch": 0},
        {"edges.capacity": 0},
        {"edges.capacity": 1},
        {"edges.shares": [1, 0]},
        {"link.latency": 2},
        {"link.success": 0.3},
    ],
    ids=str,
)
def test_limiting_cases_give_finite_answers_within_capacity(limit):
    names = ["no-cache", "ttl", "pull", "push", "push-pull", "notify", "multicast", "split", "check"]
    scenario = {"catalog": {"objects": 30}, "run": {"duration": 100}, "policy": names}
    results = freshcdn.simulate(scenario, overrides=limit)
    assert "NaN" not in results.to_json()
    for row in results.policies:
        if not row["skipped"]:
            assert row["simulated"]["cost"] >= 0
            assert (row["simulated"]["peak_occupancy"] or 0) <= limit.get("edges.capacity", 0)
