"""Staleness in seconds, stale-while-revalidate and the shield: theory, and simulation against it."""

from dataclasses import replace

import numpy as np
import pytest

import freshcdn
from freshcdn import Costs, Model, Plan
from freshcdn._origin.updates import PoissonUpdates
from freshcdn._policies.builtin.notify import Notify, NotifyCycle
from freshcdn._policies.interface.model import Link, Shield
from freshcdn._policies.interface.plan import check_plan
from freshcdn._policies.theory.predictions import cost_of
from freshcdn._policies.theory.revalidation import Revalidation
from freshcdn._policies.theory.tiers import Tiers
from freshcdn.scenario.workload import load_workload

ONE = {"catalog": {"objects": 1, "request_rate": 2, "update_rate": 0.3}, "run": {"duration": 5e5}}
FOUR_SECONDS = {"name": "fixed-ttl", "seconds": 4}
SHARES = {"shares": [0.6, 0.3, 0.1]}
LINKS = [{}, {"latency": 0.4}, {"latency": 0.1, "success": 0.5, "retry_after": 0.2}]


def theory(**more):
    return freshcdn.plan(ONE | {"policy": [FOUR_SECONDS]} | more).policies[0]["theory"]


def test_theory_gives_the_worked_values():
    plain, edges = theory(), theory(edges=SHARES)
    revalidating = theory(policy=[FOUR_SECONDS | {"stale_while_revalidate": 0.7}])
    shielded = theory(edges=SHARES, shield={})
    found = [
        *(plain["stale_ratio"], plain["stale_seconds"]["mean"]),
        *(2 * revalidating["hit_ratio"], 2 * revalidating["mean_aov"]),
        *(edges["origin_load"], 2 * edges["mean_aov"]),
        *(shielded["origin_load"], shielded["shield_load"], 2 * shielded["mean_aov"]),
    ]
    assert found == pytest.approx([0.371, 0.540, 1.945, 1.281, 0.494, 0.903, 0.222, 0.562, 1.067], abs=5e-4)


def test_edges_that_ignore_age_serve_copies_up_to_two_lifetimes_old():
    (row,) = freshcdn.simulate(
        ONE | {"policy": [FOUR_SECONDS], "edges": SHARES, "shield": {"honour_age": False}}
    ).policies
    simulated = row["simulated"]
    found = simulated["origin_load"], simulated["shield_load"], 2 * simulated["mean_aov"]
    assert found == pytest.approx((0.209, 0.494, 1.375), rel=0.01)  # 150,000 updates give ±0.3%
    assert row["theory"] is None and 7.5 < simulated["stale_seconds"]["max"] < 8


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize(
    "more",
    [
        {"edges": {"count": 2}},
        {"edges": SHARES, "shield": {}},
        {"edges": {"count": 3, "capacity": 2}, "shield": {}},
    ],
    ids=str,
)
def test_a_long_simulation_is_within_one_percent_of_every_exact_figure(link, more):
    window = {"stale_while_revalidate": 0.7}
    policies = [
        *("no-cache", "ttl", "pull", "notify", "push", "check", "multicast", FOUR_SECONDS),
        FOUR_SECONDS | window | {"label": "revalidating"},
        FOUR_SECONDS | {"label": "always stale", "seconds": 0, "stale_while_revalidate": 5},
        FOUR_SECONDS | {"label": "purged", "purge": "everywhere"},
        {"name": "pull", "label": "pull revalidating"} | window,
        {"name": "ttl", "label": "limited", "mean_occupancy": 2} | window,
    ]
    # 900,000 updates at one rate give stale seconds, the noisiest figure, a standard error under 0.3%.
    catalog = {"objects": 4, "request_rate": 4, "zipf": 0.5, "update_rate": 1.5, "static": 0.25}
    scenario = {"catalog": catalog, "costs": {"wait": 0.2, "shield": 0.3}, "run": {"duration": 2e5}}
    results = freshcdn.simulate(scenario | more | {"link": link, "policy": policies})
    exact = [row for row in results.policies if row["theory"] and row["theory"]["kind"] == "exact"]
    assert {"no-cache", "ttl", "pull"} <= {row["label"] for row in exact}
    for row in exact:
        for key in row["theory"].keys() - {"kind", "transfer_cost", "age_cost"}:
            predicted, simulated = row["theory"][key], row["simulated"][key]
            if key == "stale_seconds" and predicted:
                predicted, simulated = predicted["mean"], simulated["mean"]
            if predicted is not None:
                assert simulated == pytest.approx(predicted, rel=0.01), (row["label"], key)


@pytest.mark.parametrize(
    "more",
    [
        {"policy": [{"name": "fixed-ttl", "seconds": 1e4, "stale_while_revalidate": 5e3}]},
        {"policy": [{"name": "fixed-ttl", "seconds": 1e4, "purge": "everywhere"}]},
        {"policy": [{"name": "fixed-ttl", "seconds": 1e4}, "notify"], "shield": {}, "edges": SHARES},
    ],
    ids=["revalidating", "purged", "shielded"],
)
def test_cycles_far_longer_than_the_burn_in_start_in_steady_state(more):
    # The burn-in lasts 5,000 s. With 100,000 objects and 200,000 requests the noise is under 1%.
    catalog = {"objects": 100_000, "zipf": 0, "request_rate": 400, "update_rate": 1e-4}
    for row in freshcdn.simulate({"catalog": catalog, "run": {"duration": 500}} | more).policies:
        predicted, simulated = row["theory"], row["simulated"]
        assert simulated["cost"] == pytest.approx(predicted["cost"], rel=0.04)
        assert simulated["stale_seconds"]["mean"] == pytest.approx(
            predicted["stale_seconds"]["mean"], rel=0.04
        )


def test_the_tail_equals_that_of_a_plain_replay():
    scenario = freshcdn.load_scenario(
        ONE | {"run": {"duration": 5000, "warm": False}, "policy": [FOUR_SECONDS]}
    )
    workload, seconds, fetched = load_workload(scenario), [], -np.inf
    updates = PoissonUpdates(workload.model.update_rate, workload.seed)
    for now in np.concatenate([chunk.time for chunk in workload.arrivals()]):
        fetched = fetched if now < fetched + 4 else now
        seconds.append(max(now - updates.time(0, updates.count(0, fetched) + 1), 0))
    simulated = freshcdn.simulate(scenario).policies[0]["simulated"]
    assert simulated["stale_seconds"] == {
        "mean": pytest.approx(np.mean(seconds)),
        "p50": 0,
        "p99": pytest.approx(np.quantile(seconds, 0.99), rel=0.01),  # a bucket is 0.8% wide
        "max": pytest.approx(max(seconds)),
    }
    ends, counts = simulated["staleness"]["upto"][:-1], simulated["staleness"]["counts"]
    assert counts == np.bincount(np.searchsorted(ends, seconds), minlength=len(counts)).tolist()


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_no_timer_or_threshold_beats_the_planned_one(link):
    requests, updates = 10 ** np.random.default_rng(1).uniform(-2, 1, (2, 60))
    model = Model(requests, updates, Costs(wait=0.3, shield=0.6), Link(**link))
    shielded = replace(model, shares=np.array([0.5, 0.2, 0.2, 0.1]), shield=Shield())
    tiers, revalidation = Tiers(shielded), Revalidation(model, 1.5)
    timers = [0.0, *np.geomspace(1e-6, 1e4, 400)]
    cases = [
        (tiers.timed(tiers.best_hold_time()), map(tiers.timed, timers)),
        (tiers.best_shield_only()[1], (tiers.shield_only(tiers.renewal.predict(timer)) for timer in timers)),
        (revalidation.predict(revalidation.best_hold_time()), map(revalidation.predict, timers)),
    ]
    if model.link.success == 1:
        cycle = NotifyCycle(tiers.renewal)
        others = (tiers.both(cycle.predict(age), cycle.visited(age)) for age in np.arange(1.0, 200))
        cases.append((Notify().plan(shielded).prediction, others))
    for planned, others in cases:
        least = np.min([cost_of(other, model) for other in others], axis=0)
        assert (cost_of(planned, model) <= least * (1 + 1e-9)).all()


def test_on_a_slow_link_stale_while_revalidate_trades_waiting_for_age():
    policies = [
        FOUR_SECONDS | {"label": str(window), "stale_while_revalidate": window} for window in (0, 1, 50)
    ]
    results = freshcdn.simulate(ONE | {"run": {"duration": 5000}, "link": {"latency": 1}, "policy": policies})
    waits, ages, loads = (
        [row["simulated"][key] for row in results.policies]
        for key in ("mean_wait", "mean_aov", "origin_load")
    )
    assert waits[0] > waits[1] > waits[2] == 0 and ages[0] < ages[1] < ages[2]
    assert loads == pytest.approx([1 / 5.5] * 3, rel=0.02)


def test_behind_a_shield_each_policy_runs_or_says_why_not():
    running = ["no-cache", "fixed-ttl", "ttl", "pull", "push-pull", "notify", "genie", "adaptive"]
    refused = ["push", "check", "multicast", "split"]
    scenario = {"catalog": {"objects": 20}, "edges": {"count": 3}, "shield": {}, "policy": running + refused}
    results = freshcdn.simulate(scenario)
    assert all("a shield passes on only" in results[name]["skipped"] for name in refused)
    for name in running:
        simulated = results[name]["simulated"]
        assert sum(simulated["tiers"].values()) == simulated["requests"]
        assert simulated["tiers"]["origin"] == simulated["fetches"]
        assert simulated["transfers"]["shield"] == simulated["requests"] - simulated["hits"]
    # The shield's learner hears of the requests that the edges answered, so it finds nearly the same timers.
    assert results["adaptive"]["simulated"]["cost"] < 1.2 * results["pull"]["simulated"]["cost"]


def test_a_shield_states_one_lifetime_for_all_edges():
    model = Model(np.ones(1), np.ones(1), shares=np.array([0.5, 0.5]), shield=Shield())
    with pytest.raises(freshcdn.CannotRun, match="different rules on different edges"):
        check_plan(Plan(hold_time=[[1], [2]]), model)
