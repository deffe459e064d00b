"""Each fault under traffic."""

import numpy as np
import pytest

import freshcdn
from tests.stalls import watched

pytestmark = pytest.mark.alone

AT, LASTS = 100, 100


def suffer(kind, policy="push-pull", duration=500, lasts=LASTS):
    overrides = {"fault": [{"kind": kind, "at": AT, "duration": lasts}], "run.duration": duration}
    results = freshcdn.run("faults", overrides=overrides | {"policy": [policy]})
    row = results.policies[0]
    measured, simulated = watched(row["measured"]), row["simulated"]
    assert measured["valid"], results
    assert (measured["outcomes"]["corrupt"], measured["regressions"]) == (0, 0)
    assert measured["requests"] + measured["errors"] == simulated["requests"]
    assert measured["agrees"] is None
    # Service is back for the last tenth, and no copy has stayed stale, which would raise the age.
    assert not any(measured["timeline"]["errors"][-10:])
    assert np.mean(measured["timeline"]["mean_aov"][-10:]) < 1.25 * np.mean(
        simulated["timeline"]["mean_aov"][-10:]
    )
    (effect,) = measured["faults"]
    assert f"{kind} at {AT} s" in repr(results)
    return measured, simulated, effect


@pytest.mark.parametrize("kind", ["lost-broadcasts", "redis-restart"])
def test_clients_see_no_error_while_signals_are_lost(kind):
    measured, simulated, effect = suffer(kind, policy="push")
    assert measured["errors"] == 0
    # The repair is to fetch, which push never does otherwise.
    assert measured["fetches"] > 50 > simulated["fetches"]
    assert effect["cost"] != effect["baseline_cost"]


def test_with_the_origin_down_copies_are_served_and_the_rest_fail_promptly():
    measured, _, effect = suffer("origin-outage", policy="ttl")
    assert effect["errors"] == measured["errors"] == measured["outcomes"]["bad_status"] > 0
    assert sum(measured["timeline"]["requests"][21:39]) > 0  # the outage fills bins 20 to 39


def test_an_edge_that_is_killed_comes_back():
    measured, _, effect = suffer("edge-restart", duration=700, lasts=20)
    assert effect["errors"] == measured["errors"] == measured["outcomes"]["disconnected"] > 0


def test_a_policy_that_fails_requests_in_an_outage_does_not_win():
    scenario = {
        "catalog": {"objects": 100, "update_rate": 0.02},
        "run": {"duration": 600, "speed": 120},
        "fault": [{"kind": "origin-outage", "at": 100, "duration": 400}],
        "policy": ["ttl", "pull"],
    }
    results = freshcdn.run(scenario)
    ttl, pull = (watched(results[label]["measured"]) for label in ("ttl", "pull"))
    assert ttl["cost"] < pull["cost"]
    assert ttl["errors"] > ttl["requests"]
    assert results.verdict.startswith("Only pull answered its requests")
