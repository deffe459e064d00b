"""What must hold for any mix of edges, shield, stale window, purges, link and capacity."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import freshcdn
from freshcdn.simulator import replications, steady

OBJECTS, SCORED, LONG = 8000, 30, 1500


@st.composite
def mixes(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    purge, shield = one_of("none", "edges", "everywhere"), one_of(None, True, False)
    return {
        "seed": draw(st.integers(0, 1000)),
        "catalog": {"objects": OBJECTS, "zipf": 0, "request_rate": OBJECTS / 15, "update_rate": 0.01},
        "edges": {"count": 3, "shares": one_of([0.4, 0.3, 0.3], [0.9, 0.08, 0.02], [1, 0, 0])}
        | one_of({}, {}, {"capacity": OBJECTS // 4}),
        "link": {"latency": one_of(0, 2), "success": one_of(1, 0.8) if purge == "none" else 1},
        "shield": None if shield is None else {"honour_age": shield},
        "policy": {
            "name": "fixed-ttl",
            "seconds": one_of(10, 60),
            "stale_while_revalidate": one_of(0, 20, 400),
            "purge": purge,
        },
    }


def simulated(mix, burn_in=None, **run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replications, "add_interval", lambda *arguments: None)
        if burn_in:
            patch.setattr(steady, "_burn_in_time", lambda workload, plan: burn_in)
        return freshcdn.simulate({**mix, "run": run}).policies[0]["simulated"]


def stalest_allowed(mix):
    policy, shield = mix["policy"], mix["shield"]
    if policy["purge"] == "everywhere" or (policy["purge"] == "edges" and not shield):
        return mix["link"]["latency"]
    tiers = 2 if shield and not shield["honour_age"] else 1
    return tiers * policy["seconds"] + policy["stale_while_revalidate"]


@settings(max_examples=25)
@given(mixes())
def test_a_warm_start_equals_a_long_burn_in_and_staleness_keeps_its_limit(mix):
    """Where the drawn start claims to be the steady state, a burn-in of 10 s cannot mend it if it is not.

    The warm run's figures are compared with those of the 25 stretches of its length that end a cold run.
    A sound start lies outside five of their standard deviations about once in 20,000 comparisons.
    """
    shield = mix["shield"]
    settles = "capacity" in mix["edges"] or (
        shield and (not shield["honour_age"] or mix["policy"]["purge"] == "edges")
    )
    warm = simulated(mix, None if settles else 10.0, duration=SCORED)
    cold = simulated(mix, duration=LONG, warm=False)
    link = mix["link"]
    fetch_time = (link["latency"] + 1) / link["success"] - 1
    for figure in ("transfer_cost", "age_cost", "stale_seconds"):
        # The last bin also has the fetches that were under way at the end.
        stretches = np.reshape(cold["timeline"][figure], (LONG // SCORED, -1)).mean(axis=1)[-26:-1]
        excess, noise = np.mean(warm["timeline"][figure]) - stretches.mean(), 5 * stretches.std(ddof=1) + 1e-9
        # Those under way when the burn-in ends are not carried over, so the run may make them again.
        again = stretches.mean() * fetch_time / SCORED * (figure == "transfer_cost")
        assert -noise <= excess <= noise + again, figure
    assert max(run["stale_seconds"]["max"] for run in (warm, cold)) <= stalest_allowed(mix) + 1e-6


@pytest.mark.parametrize("honour_age", [True, False])
@pytest.mark.parametrize("window", [3, 300])
def test_plans_behind_a_shield_allow_for_the_window(window, honour_age):
    """Occupancy and cost over 50,000 requests vary by about 1% between seeds."""
    timer = {"stale_while_revalidate": window}
    ttl, pull, unaware, none = freshcdn.simulate(
        {
            "catalog": {"objects": 200, "zipf": 0.8, "update_rate": 0.05},
            "costs": {"age": 0.5, "shield": 0.5},
            "edges": {"count": 3},
            "shield": {"honour_age": honour_age},
            "run": {"duration": 10_000},
            "policy": [
                {"name": "ttl", "mean_occupancy": 2, **timer},
                {"name": "pull", **timer},
                {"name": "fixed-ttl", "seconds": 8, **timer},
                "no-cache",
            ],
        }
    ).policies
    assert 0 < ttl["simulated"]["occupancy"] <= 2 * 1.03
    assert pull["simulated"]["cost"] < min(row["simulated"]["cost"] for row in (unaware, none))
