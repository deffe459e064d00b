"""Intervals hold, or are withheld. `benchmarks/model/intervals.py` has the same over 200 seeds."""

import numpy as np
import pytest
from scipy import stats

import freshcdn
from freshcdn.results.intervals import gap_margin, margin, student_t

HOUR = {"name": "fixed-ttl", "label": "hour", "seconds": 3600}
MINUTES = {"name": "fixed-ttl", "label": "seven-minutes", "seconds": 420}
LONG_TIMERS = {"catalog": {"update_rate": 0.001}, "policy": [HOUR, MINUTES]}


def simulated(policy, **tables):
    results = freshcdn.simulate({"policy": [policy], **tables})
    return results.policies[0]["simulated"], results.verdict


def answer(cost, method, costs):
    return {"cost": cost, "sampling": {"method": method, "costs": list(costs), "needed_duration": None}}


def test_intervals_hold_with_timers_longer_than_the_run():
    held = 0
    for seed in range(20):
        results = freshcdn.simulate(LONG_TIMERS, overrides={"seed": seed, "policy": [HOUR]})
        low, high = results["hour"]["simulated"]["cost_ci95"]
        held += low <= results["hour"]["theory"]["cost"] <= high
        assert high - low < 1.0  # eight standard deviations, of a cost of 1.09
    assert held >= 16  # Binomial(20, 0.95) falls below this once in 400; batch means held 6


def test_a_lucky_policy_is_not_called_the_better_one():
    results = freshcdn.simulate(LONG_TIMERS)
    assert results["hour"]["theory"]["cost"] < results["seven-minutes"]["theory"]["cost"]
    assert results.verdict.startswith("seven-minutes has the lowest cost")
    assert "below hour, a gap within the sampling noise" in results.verdict


def test_a_long_run_uses_its_own_batches_where_they_outlast_the_copies():
    long = {"catalog": {"objects": 20, "update_rate": 0.001}, "run": {"duration": 30_000}}
    assert simulated(MINUTES, **long)[0]["sampling"]["method"] == "batches"
    assert simulated(HOUR, **long)[0]["sampling"]["method"] == "replications"


@pytest.mark.parametrize(
    ("policy", "catalog", "duration"),
    [
        ("pull", {"objects": 1, "update_rate": 1e-5}, 1000),  # a run seldom sees an update
        ({"name": "fixed-ttl", "seconds": 1e6}, {"objects": 1, "update_rate": 0}, 1000),  # or a fetch
        (MINUTES, {"objects": 5, "request_rate": 500}, 2500),  # too many requests to repeat
    ],
)
def test_without_an_interval_the_verdict_says_how_long_a_run_gives_one(policy, catalog, duration):
    short, verdict = simulated(policy, catalog=catalog, run={"duration": duration})
    needed = short["sampling"]["needed_duration"]
    assert short["cost_ci95"] is None
    assert f"run.duration of about {needed:,.0f} s" in verdict
    if needed * catalog.get("request_rate", 5) <= 2e7:
        assert simulated(policy, catalog=catalog, run={"duration": needed})[0]["cost_ci95"]


def test_a_replayed_history_has_no_sampling_noise(tmp_path):
    (tmp_path / "log.csv").write_text("time,key,op\n0,a,read\n1,a,write\n2,a,read\n9,a,read\n")
    replay, _ = simulated("pull", trace={"path": str(tmp_path / "log.csv")})
    assert (replay["cost_ci95"], margin(replay)) == (None, 0)


def test_noise_that_two_policies_share_cancels_in_their_gap():
    luck = np.linspace(-1, 1, 20)
    first, second = answer(5, "replications", 5 + luck), answer(5.1, "replications", 5.1 + luck)
    assert margin(first) == pytest.approx(2.093 * luck.std(ddof=1), rel=1e-3)
    assert gap_margin(first, second) == pytest.approx(0, abs=1e-12)
    unpaired = answer(5.1, "batches", 5.1 + luck)
    assert gap_margin(first, unpaired) == margin(first) + margin(unpaired)
    assert gap_margin(first, answer(5.1, None, [])) is None


def test_an_unlucky_run_reaches_back_to_its_replications():
    assert margin(answer(9, "replications", np.linspace(0.9, 1.1, 20))) > 8


def test_a_cost_that_cannot_vary_has_an_interval_of_no_width():
    assert simulated("pull", catalog={"objects": 5, "update_rate": 0})[0]["cost_ci95"] == [0, 0]


@pytest.mark.parametrize("degrees", [1, 2, 3, 4, 9, 19, 200])
@pytest.mark.parametrize("confidence", [0.95, 0.999])
def test_students_t_is_scipys(degrees, confidence):
    assert student_t(degrees, confidence) == pytest.approx(
        stats.t.ppf((1 + confidence) / 2, degrees), rel=1e-9
    )


def test_a_short_flash_crowd_is_as_little_work_as_its_requests():
    crowd = {"kind": "flash", "at": 500, "duration": 1, "request_rate": 1000, "objects": 3, "rank": 500}
    sampling = simulated("pull", surge=[crowd])[0]["sampling"]
    assert (sampling["method"], len(sampling["costs"])) == ("replications", 20)


def test_drawn_reads_are_drawn_again_for_the_interval(tmp_path):
    changes = np.random.default_rng(5).uniform(0, 3000, 60)
    lines = (f"{time:.1f},/page/{number % 6}\n" for number, time in enumerate(sorted(changes)))
    (tmp_path / "changes.csv").write_text("time,key\n" + "".join(lines))
    tables = {"trace": {"changes": tmp_path / "changes.csv"}, "catalog": {"request_rate": 1.0}}
    first, *others = (simulated("pull", seed=seed, **tables)[0] for seed in (1, 2, 3))
    assert first["sampling"]["method"] == "replications" and len(first["sampling"]["costs"]) == 20
    # Two runs lie within √2 margins of each other 95% of the time, and within two 99%.
    assert all(0 < abs(other["cost"] - first["cost"]) < 2 * margin(first) for other in others)
