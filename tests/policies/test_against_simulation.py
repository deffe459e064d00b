"""The formulas beyond the papers', each against the simulator.

A run has half a million requests, and its 95% interval is within about 0.5% of the cost. So an exact
formula gets 1%. Age alone is noisier, by up to a factor of five, and gets 4%.
"""

from pathlib import Path

import numpy as np
import pytest

import freshcdn
from freshcdn._policies.builtin.sqrt_law import EvenlySpaced, download_rates
from tests.policies.models import zipf

TIMED = ["no-cache", {"name": "fixed-ttl", "seconds": 20}, "ttl", "pull"]
SIGNALLED = ["push", "push-pull", "notify"]
OVERHEARD = ["multicast", "split"]
POOLED = {"name": "pull", "broadcast": True, "label": "pooled"}
EXAMPLES = Path(__file__).parents[2] / "examples" / "policies"


def simulate(policies, overrides):
    scenario = {"catalog": {"objects": 200, "update_rate": 0.2}, "run": {"duration": 1e5}, "policy": policies}
    return freshcdn.simulate(scenario, overrides=overrides).policies


def assert_agrees(row, kind, tolerance, unpredicted=()):
    theory, simulated = row["theory"], row["simulated"]
    assert theory["kind"] == kind
    assert simulated["cost"] == pytest.approx(theory["cost"], rel=tolerance), row["label"]
    for key in ("transfer_cost", "age_cost", "hit_ratio", "occupancy"):
        if key in unpredicted:
            assert theory[key] is None
        else:
            assert simulated[key] == pytest.approx(theory[key], rel=4 * tolerance), (row["label"], key)


def test_notifications_on_small_edges_that_share_their_places():
    """The formula takes the edge to know the rates, and an evicted copy to come back at no cost."""
    edges = {"edges": {"shares": [0.5, 0.3, 0.2, 0], "capacity": 15}, "catalog.static": 0.2}
    (row,) = simulate(["notify"], edges)
    assert_agrees(row, "approximation", 0.03, unpredicted=["occupancy"])


@pytest.mark.parametrize(
    ("policies", "overrides"),
    [
        (TIMED, {"link": {"success": 0.6, "latency": 0.7, "retry_after": 2}, "costs.wait": 0.5}),
        ([*SIGNALLED, "check"], {"link.latency": 3, "costs.wait": 0.1}),
        (
            OVERHEARD,
            {"link.latency": 3, "costs.wait": 0.1, "edges.shares": [0.5, 0.3, 0.2], "catalog.objects": 30},
        ),
        (
            ["pull", "push", "push-pull", "check", *OVERHEARD, POOLED],
            {"edges": {"shares": [0.5, 0.3, 0.2, 0], "capacity": 15}, "catalog.static": 0.2},
        ),
        (
            [{"name": "ttl", "mean_occupancy": 12.5, "top": 40}],
            {"catalog.static": 0.3, "link.success": 0.8, "edges.count": 2},
        ),
        (
            [{"name": name, "select": "popular"} for name in ("check", "multicast")],
            {"edges": {"count": 4, "capacity": 3}},
        ),
        (
            ["no-cache", "push", "check"],
            {"popularity.slot": 10, "catalog.request_rate": 2, "run.duration": 3e5},
        ),
    ],
    ids=["lossy and slow", "slow signals", "slow broadcast", "small edges", "rent", "popular", "modes"],
)
def test_exact_formulas(policies, overrides):
    for row in simulate(policies, overrides):
        assert_agrees(row, "exact", 0.01)


def test_approximations_under_a_capacity():
    """Che's approximation errs by about 1/capacity, here 2%."""
    policies = [{"name": "fixed-ttl", "seconds": seconds, "label": str(seconds)} for seconds in (25, 100)]
    for row in simulate([*policies, "ttl"], {"edges.capacity": 50, "catalog.update_rate": 0.05}):
        assert_agrees(row, "approximation", 0.02)
        assert row["simulated"]["peak_occupancy"] == 50


def test_budget_lies_between_its_bound_and_the_square_root_law():
    """The rules share one path of the modes, so their order is steadier than the 1% noise of each."""
    policies = ["budget", {"name": "budget", "label": "urgent", "select": "urgent"}, "sqrt-law"]
    found = freshcdn.simulate("budget", overrides={"policy": policies, "run.duration": 20_000})
    random, urgent, even = (row["simulated"]["weighted_aoi"] for row in found.policies)
    bound = found["budget"]["theory"]["weighted_aoi"]
    assert bound < random < even
    assert urgent == pytest.approx(bound, rel=0.02)
    assert even == pytest.approx(found["sqrt-law"]["theory"]["weighted_aoi"], rel=0.02)
    assert [row["simulated"]["peak_downloads"] for row in found.policies] == [8, 8, 8]


def test_the_square_root_law_keeps_its_rates():
    weights = zipf(64, 1.5)
    rates = download_rates(weights, 16)
    assert rates.sum() == pytest.approx(16)
    assert list(rates[:2]) == [1, 1]
    assert np.ptp((rates / np.sqrt(weights))[rates < 1]) < 1e-12
    rule = EvenlySpaced(16, rates)
    counts = np.bincount(np.concatenate([rule.choose(None, None, None) for _ in range(1000)]))
    assert counts == pytest.approx(1000 * rates, abs=2)


def test_the_example_plug_ins():
    chosen = freshcdn.load_scenario(EXAMPLES / "plugins.toml").policy[:2]
    planner, learner = simulate(chosen, {"catalog.update_rate": 0.01, "run.duration": 5e4})
    simulated = planner["simulated"]
    assert simulated["cost"] == pytest.approx(planner["theory"]["cost"], rel=0.03)
    assert simulated["total_aov"] / simulated["hits"] == pytest.approx(1, rel=0.05)
    # Backoff settles where half its fetches find a change, at about ln 2 / λ: a hit is about ln 2 / 2 behind.
    simulated = learner["simulated"]
    assert 0.25 < simulated["total_aov"] / simulated["hits"] < 0.6
