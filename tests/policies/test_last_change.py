"""The policies that use the time since an object last changed."""

import numpy as np
import pytest

import freshcdn
from benchmarks.model.histories import costs_on, tuned
from freshcdn import Costs, Fetch
from freshcdn._policies.builtin.adaptive import Adaptive
from freshcdn._policies.builtin.heuristic import Heuristic
from freshcdn._policies.learning.change_curve import ChangeCurve


def fetch_at(learner, now, fetch, stated=None, key="page"):
    learner.on_request(key, now)
    if stated is not None:
        learner.on_last_modified(key, now, stated)
    return learner.on_fetch(key, now, fetch)


def test_heuristic_holds_for_a_share_of_the_stated_time():
    learner = Heuristic(fraction=0.5, max_hold=300).learner(Costs())
    assert fetch_at(learner, 0, Fetch(), 100) == 50
    assert fetch_at(learner, 60, Fetch(60, True), 8) == 4
    assert fetch_at(learner, 1060, Fetch(1000, False), 1008) == 300
    assert learner.describe("page", 1060) == {"hold_time": 300, "unchanged_for": 1008}
    learner.forget("page")
    assert learner.describe("page", 1060) == {}


@pytest.mark.parametrize("stated", [None, 0], ids=["no date", "always the present time"])
def test_without_a_true_date_it_counts_from_the_change_that_it_saw(stated):
    learner = Heuristic(fraction=0.5).learner(Costs())
    story = [(0, Fetch()), (10, Fetch(10, False)), (40, Fetch(30, False)), (70, Fetch(30, True))]
    assert [fetch_at(learner, now, fetch, stated) for now, fetch in story] == [0, 5, 20, 0]


def test_an_old_date_on_a_page_that_has_just_changed_is_not_believed():
    learner = Heuristic().learner(Costs())
    fetch_at(learner, 0, Fetch(), 1000)
    assert fetch_at(learner, 100, Fetch(100, True), 1100) == 0


@pytest.mark.parametrize(("train", "counts"), [(None, (4, 3, 2)), (0.3, (3, 2, 2))])
def test_heuristic_on_a_trace_also_knows_of_writes_before_the_scored_part(tmp_path, train, counts):
    """Fetches at 20, 100, 150 and 170 hold until 30, 150, 160 and 190."""
    events = "0 w, 20 r, 29 r, 100 r, 130 w, 149 r, 149.5 r, 150 r, 170 r"
    lines = (
        f"{time},a,{'read' if op == 'r' else 'write'}\n" for time, op in map(str.split, events.split(","))
    )
    (tmp_path / "log.csv").write_text("time,key,op\n" + "".join(lines))
    trace = {"path": tmp_path / "log.csv", "train": train}
    (row,) = freshcdn.simulate({"trace": trace, "policy": [{"name": "heuristic", "fraction": 0.5}]}).policies
    assert tuple(row["simulated"][key] for key in ("fetches", "hits", "stale")) == counts


@pytest.mark.parametrize("exponent", [0, 0.7, 1.5])
def test_the_curve_finds_a_power_law_and_carries_it_on(exponent):
    """About 6,000 updates in all fix the curve to a few percent, and less well beyond them."""
    rng, curve = np.random.default_rng(1), ChangeCurve(1e6)
    for age in np.exp(rng.uniform(0, 10, 6000)).tolist():
        curve.observe(age, rng.poisson(1), age**exponent, 1)
    for age, tolerance in ((3, 0.1), (150, 0.1), (10_000, 0.1), (100_000, 0.3)):
        assert curve.rate(age) == pytest.approx(age**-exponent, rel=tolerance)


def clustered_history(path, unit):
    """Pages whose gaps between changes have a heavy tail, over 3,000 units of time."""
    rng = np.random.default_rng(1)
    times = rng.uniform(0, 1500, (150, 1)) + rng.pareto(0.5, (150, 60)).cumsum(axis=1)
    writes = sorted((times[key, nth] * unit, key) for key, nth in np.argwhere(times < 3000))
    path.write_text("time,key,op\n" + "".join(f"{time:.6f},page-{key},write\n" for time, key in writes))
    return costs_on({"trace": {"path": path}, "catalog": {"request_rate": 15 / unit, "zipf": 0.8}})


def test_adaptive_beats_tuned_lifetimes_on_clustered_changes_in_any_unit_of_time(tmp_path):
    """Only the first few holds, of one second each, depend on the unit."""
    costs = clustered_history(tmp_path / "minutes.csv", 60)
    fixed, heuristic = (
        tuned(costs, "fixed-ttl", "seconds", 100, 1e5),
        tuned(costs, "heuristic", "fraction", 0.3, 9, 4),
    )
    adaptive = [{"name": "adaptive"}]
    (minutes,), (days,) = costs(adaptive), clustered_history(tmp_path / "days.csv", 86_400)(adaptive)
    assert minutes < 0.95 * min(fixed, heuristic)
    assert days == pytest.approx(minutes, rel=0.05)


def test_a_first_hold_follows_from_the_date_unless_it_is_set():
    def first_holds(**settings):
        learner = Adaptive(max_hold=1e9, **settings).learner(Costs())
        fetch_at(learner, 1e6, Fetch(), 50)
        fetch_at(learner, 1e6 + 100, Fetch(100, True), 20)
        return [fetch_at(learner, 2e6, Fetch(), stated, key=stated) for stated in (None, 10, 1e5)]

    undated, new, old = first_holds()
    assert undated == 1 < new < old
    assert first_holds(first_hold=7) == [7, 7, 7]
