"""Each mechanism of a plan on real sockets. The schedule is the simulation's, so 2% covers latency alone."""

import asyncio
import gzip
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import freshcdn
from freshcdn.testbed.cluster import Cluster
from tests.conftest import shared_data
from tests.stalls import watched

pytestmark = pytest.mark.alone


def measure(scenario, **overrides):
    overrides = {"run.duration": 400} | {key.replace("__", "."): value for key, value in overrides.items()}
    results = freshcdn.run(scenario, overrides=overrides)
    (row,) = results.policies
    return row["measured"], row["simulated"], results


def agreeing(scenario, **overrides):
    measured, simulated, results = measure(scenario, **overrides)
    watched(measured)
    assert (measured["valid"], measured["errors"], measured["regressions"]) == (True, 0, 0), results
    assert measured["requests"] == simulated["requests"]
    assert measured["cost"] == pytest.approx(simulated["cost"], rel=0.02)
    return measured, simulated


def test_a_lossy_slow_link_with_a_hard_capacity():
    measured, simulated = agreeing(
        "lossy-link", policy=["ttl"], link__success=0.6, link__latency=0.5, edges__capacity=8
    )
    assert measured["transfers"]["lost"] > 500
    assert measured["wait_cost"] == pytest.approx(simulated["wait_cost"], rel=0.02)
    assert measured["peak_occupancy"] <= 8


def test_lru_from_inside_a_running_event_loop():
    async def notebook_cell():
        return agreeing("push-pull", policy=[{"name": "fixed-ttl", "seconds": 60}], edges__capacity=40)

    measured, _ = asyncio.run(notebook_cell())
    assert measured["peak_occupancy"] == 40


def test_notifications_with_two_locust_workers_sharing_the_schedule():
    measured, simulated = agreeing("push-pull", policy=["notify"], catalog__update_rate=0.05, run__workers=2)
    assert measured["timeline"]["requests"] == simulated["timeline"]["requests"]
    assert measured["transfers"]["notify"] > 300
    assert {"worker 0", "worker 1"} < set(measured["clock_offsets_ms"])


@pytest.mark.parametrize("policy", [{"name": "heuristic", "fraction": 0.5}, {"name": "adaptive"}], ids=str)
def test_learners_are_told_when_an_object_last_changed(policy):
    measured, simulated = agreeing("push-pull", policy=[policy], run__duration=250)
    assert measured["fetches"] == pytest.approx(simulated["fetches"], rel=0.02)


def test_checks_are_conditional_requests():
    measured, _ = agreeing("check")
    assert 0 < measured["transfers"]["refresh"] < measured["transfers"]["check"]


def test_split_over_67_edges():
    measured, _ = agreeing("multicast", policy=["split"])
    assert measured["hits"] > 500


def test_budget_keeps_its_download_limit():
    measured, simulated = agreeing("budget", run__duration=200)
    assert measured["weighted_aoi"] == pytest.approx(simulated["weighted_aoi"], rel=0.02)
    assert measured["peak_downloads"] == 8


def test_part_of_a_real_trace(tmp_path):
    with gzip.open(shared_data("cloudphysics.csv.gz"), "rt") as trace:
        lines = [trace.readline(), *islice(trace, 12_000, 24_000)]
    # Without the size column: cost does not depend on it, and 50 MB a second of misses needs a quiet machine.
    (tmp_path / "part.csv").write_text("".join(line.rpartition(",")[0] + "\n" for line in lines))
    policy = [{"name": "fixed-ttl", "seconds": 600}]
    scenario = {"trace": {"path": tmp_path / "part.csv"}, "policy": policy}
    # These rows are 25 s of steady reads. Elsewhere the trace idles between bursts that no speed suits.
    # They peak at 560 a second and nearly all miss. At speed 5 that takes most of a core at the edge.
    measured, simulated = agreeing(scenario, run__duration=None, run__speed=2)
    # Many reads here are followed within milliseconds by a write, which a real fetch is slow enough to see.
    assert 0 < measured["total_aov"] <= simulated["total_aov"]


@pytest.mark.parametrize(
    ("policy", "sabotage"),
    [
        ("pull", lambda plan: replace(plan, hold_time=2 * plan.hold_time)),
        ("push", lambda plan: replace(plan, push_at=np.zeros_like(plan.push_at))),
    ],
    ids=["doubles its timers", "ignores pushes"],
)
def test_an_edge_broken_on_purpose_is_reported_as_disagreeing(policy, sabotage, monkeypatch):
    honest = Cluster.edge_deployment
    monkeypatch.setattr(
        Cluster, "edge_deployment", lambda self: replace(honest(self), plan=sabotage(honest(self).plan))
    )
    measured, _, results = measure("demo", policy=[policy], run__duration=250)
    assert watched(measured)["valid"] and measured["agrees"] is False
    assert f"The sockets disagree with the simulation for {policy}" in results.verdict


def test_an_overloaded_run_is_not_valid():
    measured, _, results = measure("push-pull", policy=["no-cache"], run__duration=4000, run__speed=100_000)
    assert not measured["valid"] and not results.valid
    assert "is not valid" in results.verdict
    assert measured["achieved_rate"] < 500_000
