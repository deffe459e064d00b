"""Costs under a capacity: the bound, `adaptive`, notifications, and bytes."""

from itertools import combinations

import numpy as np
import pytest

import freshcdn
from benchmarks.model.small_caches import TARGET, costs, shifting, steady
from freshcdn._policies.theory.capacity import worth_holding
from freshcdn.scenario.workload import load_workload
from tests.conftest import ROOT, shared_data

ALIKE = {
    "catalog": {"objects": 200, "zipf": 0, "request_rate": 200, "update_rate": 1},
    "costs": {"age": 1},
    "edges": {"capacity": 20},
}
SIZED = {
    "catalog": {"objects": 300, "request_rate": 20, "update_rate": 0.05, "static": 0.2, "size_sigma": 1.5},
    "edges": {"capacity_bytes": 30_000},
    "run": {"duration": 10_000},
}


def test_the_bound_is_the_formula_at_its_best_rent(tmp_path):
    scenario = steady(tmp_path, 1000, 0.9, 10)
    model = load_workload(freshcdn.load_scenario(scenario)).model
    rate, rent = model.request_rate, np.linspace(0.1, 2, 2000)[:, None]
    ageing = np.maximum(0.1 * model.update_rate * rate, 1e-18)
    hold = (np.sqrt(1 + 2 * rate * np.maximum(rate - rent, 0) / ageing) - 1) / rate
    totals = (rate * (1 + rent * hold + ageing * hold**2 / 2) / (1 + rate * hold)).sum(axis=1) - 10 * rent[
        :, 0
    ]
    results = freshcdn.plan(scenario)
    assert results["bound"]["theory"]["cost"] == pytest.approx(totals.max(), rel=1e-5)
    assert len(results.policies) == 4 and "≥" in repr(results)


@pytest.mark.parametrize(
    "change",
    [{"link.latency": 1}, {"shield": {}}, {"popularity.slot": 1}, {"run.warm": False}],
    ids=str,
)
def test_the_bound_is_left_out_or_says_why_where_it_does_not_hold(change):
    assert "bound" not in freshcdn.plan("small-cache", overrides=change).to_dict()
    assert freshcdn.plan("small-cache", overrides={**change, "policy": ["pull", "bound"]})["bound"]["skipped"]


def test_adaptive_is_near_the_bound(tmp_path):
    found = costs(steady(tmp_path, 1000, 0.6, 100, duration=2000), ("index",))
    assert 0.99 < found["index"] / found["bound"] < TARGET


def test_adaptive_is_no_worse_than_with_lru_when_popularity_shifts(tmp_path):
    found = costs(shifting(tmp_path, 5000, 100, requests=30_000), ("index", "lru"))
    assert found["index"] < found["lru"]


def test_adaptive_is_no_worse_than_with_lru_on_a_web_log():
    scenario = {"trace": {"path": shared_data("nasa-1995.log.gz")}, "edges": {"capacity": 100}}
    found = costs(scenario, ("index", "lru"))
    assert found["index"] < found["lru"]


def test_notified_objects_share_places():
    """A held copy saves 1 a second, so 20 places save at most 20 of 200. A place for each saves 10."""
    policies = ["genie", "notify", {"name": "fixed-ttl", "seconds": 0.2}]
    genie, notify, timer = freshcdn.simulate({**ALIKE, "policy": policies}).policies
    assert (genie["theory"]["cost"], genie["theory"]["kind"]) == (pytest.approx(180), "bound")
    assert genie["bound"] and genie["simulated"]["cost"] < timer["simulated"]["cost"]
    assert notify["simulated"]["occupancy"] > 19 and notify["simulated"]["peak_occupancy"] == 20
    assert notify["simulated"]["cost"] == pytest.approx(notify["theory"]["cost"], rel=0.01)


def test_plans_under_a_limit_on_bytes_agree_with_simulation_and_respect_the_bound():
    """The 200,000 requests leave under 1% of noise. Approximations may be off by a few times that."""
    policies = ["ttl", "pull", "push", "push-pull", "check", "notify", "fixed-ttl", "multicast", "split"]
    results = freshcdn.simulate({**SIZED, "policy": policies})
    for row in results.policies[:-2]:
        theory, simulated = row["theory"], row["simulated"]
        tolerance = 0.02 if theory["kind"] == "exact" else 0.05
        for key in ("cost", "byte_hit_ratio"):
            assert simulated[key] == pytest.approx(theory[key], rel=tolerance), (row["label"], key)
    assert all("capacity_bytes" in row["skipped"] for row in results.policies[-2:])
    least = results["bound"]["theory"]["cost"]
    assert least < results["pull"]["theory"]["cost"] < results["fixed-ttl"]["theory"]["cost"]


def test_the_best_per_byte_fit_and_come_within_one_object_of_the_best_set():
    rng = np.random.default_rng(3)
    for _ in range(30):
        sizes, saving, room = rng.integers(0, 50, 8), rng.normal(1, 1, 8), int(rng.integers(0, 150))
        hold = worth_holding(saving, freshcdn.Model(saving, saving, capacity_bytes=room, sizes=sizes))
        sets = (list(some) for count in range(9) for some in combinations(range(8), count))
        best = max(saving[some].sum() for some in sets if sizes[some].sum() <= room)
        assert sizes[hold].sum() <= room and saving[hold].sum() >= best - saving.max()


def test_bytes_of_equal_objects_are_a_count():
    by_bytes, by_count = (
        freshcdn.simulate({"edges": room, "policy": ["ttl", "multicast", "fixed-ttl"]}).policies
        for room in ({"capacity_bytes": 10 * 1024 + 5}, {"capacity": 10})
    )
    assert by_bytes == by_count


def test_a_refusal_that_theory_does_not_know_of_withdraws_it():
    scenario = {**SIZED, "policy": [{"name": "fixed-ttl", "seconds": 0.001, "eviction": "s3-fifo"}]}
    (row,) = freshcdn.plan(scenario).policies
    assert row["theory"] is None and "above a tenth" in row["notes"][-1]


def test_the_example_plugin_runs():
    path = ROOT / "examples/policies/eviction.toml"
    clock, lru, _ = freshcdn.simulate(path, overrides={"run.warm": False}).policies
    assert clock["simulated"]["peak_occupancy"] == 50
    assert clock["simulated"]["hits"] > lru["simulated"]["hits"]
