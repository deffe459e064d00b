"""A fifth of the catalog and of the requests in the benchmark, so each object is seen as often."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshcdn
from benchmarks.model.adaptive import TARGET, cost_ratios
from freshcdn._policies.builtin.adaptive import Adaptive
from freshcdn._policies.interface.model import Costs
from freshcdn._policies.interface.policy import Fetch
from freshcdn.scenario.settings import PolicyChoice
from freshcdn.study.planning import make_plan
from tests.policies.models import model_of, planned, zipf

SMALL = {"objects": 200, "request_rate": 1}


@pytest.mark.parametrize("catalog", [{"zipf": 0.7, "update_rate": 0.001}, {"zipf": 1.3, "update_rate": 0.1}])
def test_it_comes_close_to_pull(catalog):
    (ratio,) = cost_ratios([({**SMALL, **catalog}, requests) for requests in (200_000, 50_000)])
    assert ratio < TARGET


@pytest.mark.parametrize("change", [{"update_rate": 0.1}, {"request_rate": 10}])
def test_it_recovers_after_the_rates_change(change):
    after = {**SMALL, **change}
    at_once, _, later = cost_ratios([(SMALL, 50_000), (after, 1500), (after, 60_000), (after, 50_000)])
    assert at_once > 1.1
    assert later < TARGET


def test_it_cannot_see_the_true_rates():
    """All that leaves the policy, its plan and its learners, is the same to the byte for any rates."""

    def handed_over(model):
        made = make_plan(PolicyChoice(name="adaptive"), Adaptive(), model)
        assert made.learners
        return pickle.dumps((Adaptive().plan(model), made.learners))

    assert handed_over(model_of(zipf(50), 0.01)) == handed_over(model_of(zipf(50, 2, 900), np.arange(50)))


def watch(learner, key, request_rate, update_rate, start, end, versions=True):
    """Poisson traffic for one key. Returns the hold time at each fetch."""
    rng, fetched, holds = np.random.default_rng(1), None, [0.0]
    for now in np.sort(rng.uniform(start, end, int(request_rate * (end - start)))).tolist():
        learner.on_request(key, now)
        if fetched is None:
            fetch = Fetch()
        elif now >= fetched + holds[-1]:
            jump = int(rng.poisson(update_rate * (now - fetched)))
            fetch = Fetch(now - fetched, jump > 0, jump if versions else None)
        else:
            continue
        holds.append(learner.on_fetch(key, now, fetch))
        fetched = now
    return holds[1:]


@pytest.mark.parametrize("versions", [True, False])
def test_it_describes_what_it_learnt(versions):
    """A memory of 50 updates leaves about 12% of noise in one estimate."""
    learner = Adaptive().learner(Costs())
    holds = watch(learner, "/news", 2, 0.05, 0, 20_000, versions)
    known = pickle.loads(pickle.dumps(learner)).describe("/news", 20_000)
    assert (known["request_rate"], known["update_rate"]) == pytest.approx((2, 0.05), rel=0.4)
    best = planned("pull", model_of(2, 0.05))[0].hold_time[0]
    assert np.mean(holds[100:]) == pytest.approx(best, rel=0.1)
    assert known["hold_time"] == pytest.approx(best, rel=0.3)
    learner.forget("/news")
    assert learner.describe("/news", 20_000) == {}


@pytest.mark.parametrize("versions", [True, False])
def test_a_busy_page_on_a_static_site_is_not_held_like_the_rest(versions):
    learner = Adaptive().learner(Costs())
    for key in range(20):
        assert watch(learner, key, 0.001, 0, 0, 2e6, versions)[-1] > 86_400
    holds = watch(learner, "/news", 2, 0.05, 2e6, 2e6 + 5000, versions)
    assert max(holds) < 5 * planned("pull", model_of(2, 0.05))[0].hold_time[0]


def test_the_longest_hold_grows_with_the_time_watched():
    """A page that is years old and seldom read would be worth holding for months."""

    def hold_after(days, **settings):
        learner = Adaptive(**settings).learner(Costs())
        watch(learner, "other", 1e-3, 0, 1e9, 1e9 + 20_000)
        for step in (0.1, 1):
            learner.on_last_modified("old", 1e9 + step * days * 86_400, 1e9)
            fetch = Fetch(0.9 * days * 86_400, False) if step == 1 else Fetch()
            hold = learner.on_fetch("old", 1e9 + step * days * 86_400, fetch)
        return hold / 86_400

    assert hold_after(0.2) == pytest.approx(1)
    assert hold_after(10) == pytest.approx(40, rel=0.01)
    assert hold_after(10, max_hold=3600) == pytest.approx(1 / 24)


def test_it_plans_for_a_window_as_pull_does():
    """Most objects here are best not held, since a quiet one would always be served from its window."""
    policies = [{"name": name, "stale_while_revalidate": 100} for name in ("pull", "adaptive")]
    catalog = {"objects": 50, "request_rate": 5, "update_rate": 0.5}
    pull, adaptive = freshcdn.simulate({"catalog": catalog, "policy": policies}).policies
    assert adaptive["simulated"]["cost"] < TARGET * pull["simulated"]["cost"]


def test_a_rare_object_borrows_from_the_population():
    def after_one_unchanged_fetch(others_rate):
        learner = Adaptive().learner(Costs())
        watch(learner, "other", 1, others_rate, 0, 5000)
        learner.on_fetch("rare", 5000, Fetch())
        learner.on_fetch("rare", 5020, Fetch(20, False, 0))
        return learner.describe("rare", 5020)["update_rate"]

    assert after_one_unchanged_fetch(1) > 3 * after_one_unchanged_fetch(0.01)


GAPS = st.sampled_from([0, 1e-9, 0.01, 1, 1e4, 1e12])


@given(
    st.lists(st.tuples(st.integers(0, 1), GAPS, st.sampled_from([None, 0, 1, 10**15]), st.integers(1, 30))),
    st.builds(Costs, fetch=GAPS, age=GAPS),
)
def test_every_hold_time_is_finite(steps, costs):
    learner, now = Adaptive(max_hold=500).learner(costs), 0.0
    for key, gap, jump, repeats in steps:
        for _ in range(repeats):
            now += gap
            learner.on_request(key, now)
            assert 0 <= learner.on_fetch(key, now, Fetch(gap, jump != 0, jump)) <= 500
        assert all(map(math.isfinite, learner.describe(key, now).values()))
