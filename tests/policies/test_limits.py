"""Static objects, no requests, free age, free fetches and no room are ordinary inputs."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from freshcdn._policies.interface.model import Link, Popularity
from freshcdn._policies.interface.registry import builtin_policies
from freshcdn._policies.theory.predictions import cost_of
from freshcdn.core.errors import CannotRun
from tests.policies.models import cost, model_of, planned, zipf

pytestmark = pytest.mark.filterwarnings("error")

OPTIMISED = ["ttl", "pull", "push", "push-pull", "notify", "genie", "multicast", "split", "check"]
PREDICTED = [*OPTIMISED, "no-cache", "fixed-ttl", "bound"]
SLOTTED = ["budget", "sqrt-law"]


@pytest.mark.parametrize("shares", [(1,), (1, 1), (3, 0, 1)])
@pytest.mark.parametrize("name", OPTIMISED)
class TestLimits:
    def test_static_objects_cost_nothing(self, name, shares):
        assert cost(name, model_of([2, 0, 1], 0, shares)) == 0

    def test_no_requests_cost_nothing(self, name, shares):
        assert cost(name, model_of([0, 0], [1, 0], shares)) == 0

    def test_free_age_costs_nothing(self, name, shares):
        assert cost(name, model_of([2, 0, 1], [1, 1, 0], shares, age=0)) == 0

    def test_free_fetches_cost_nothing(self, name, shares):
        assert cost(name, model_of([2, 0, 1], [1, 1, 0], shares, fetch=0)) == 0

    def test_no_room_is_no_cache(self, name, shares):
        assert cost(name, model_of([2, 0, 1], [1, 1, 0], shares, capacity=0)) == pytest.approx(3)


def test_the_marginal_static_object_takes_the_remainder():
    plan, _ = planned("ttl", model_of([1, 4, 2, 2], 0), mean_occupancy=2.25)
    assert plan.prediction.occupancy == pytest.approx([0, 1, 1, 0.25])
    assert plan.hold_time == pytest.approx([0, np.inf, np.inf, 1 / 6])


AMOUNTS = st.sampled_from([0, 1e-12, 1e-3, 0.1, 1, 30, 1e12])


@pytest.mark.parametrize("name", PREDICTED)
@settings(max_examples=40)
@given(
    objects=st.lists(st.tuples(AMOUNTS | st.just(1e-70), AMOUNTS | st.just(1e70)), min_size=1, max_size=5),
    shares=st.sampled_from([(1,), (1, 1, 1), (5, 0, 2)]),
    capacity=st.sampled_from([None, 0, 1, 2, 2**53]),
    link=st.builds(Link, success=st.sampled_from([1, 1, 1e-3]), latency=st.sampled_from([0, 1, 1e12])),
    costs=st.fixed_dictionaries(
        dict.fromkeys(["fetch", "age", "wait", "check", "refresh", "notify"], AMOUNTS)
    ),
)
def test_extreme_models_give_finite_costs_and_plans_that_fit(name, objects, shares, capacity, link, costs):
    model = model_of(*zip(*objects, strict=True), shares, capacity, link, **costs)
    try:
        plan, checked = planned(name, model)
    except CannotRun:
        assert link.success < 1 or (name == "bound" and link.latency)
        return
    costs = cost_of(plan.prediction, model)
    assert np.isfinite(costs).all() and (costs >= 0).all()
    assert (plan.prediction.hit_rate <= model.request_rate * (1 + 1e-12)).all()
    if capacity is not None:
        assert plan.prediction.occupancy.sum() <= capacity * checked.model.edges * (1 + 1e-6)
        shares_places = name in ("ttl", "fixed-ttl") or any("share the places" in note for note in plan.notes)
        assert shares_places or checked.hold.sum(axis=1).max() <= capacity


@pytest.mark.parametrize(
    ("name", "options"), [("budget", {}), ("budget", {"select": "urgent"}), ("sqrt-law", {})]
)
@pytest.mark.parametrize("requests", [[0, 0], [1, 0, 0], [1, 1e-30, 1e-12, 2], zipf(20, 3)])
def test_download_rules_cope_with_unwanted_objects(name, options, requests):
    plan, _ = planned(name, model_of(requests, 1, popularity=Popularity()), downloads=2, **options)
    assert sum(requests) <= plan.prediction.weighted_aoi * (1 + 1e-9) < np.inf
    rule, rng, count = pickle.loads(pickle.dumps(plan.downloads)), np.random.default_rng(1), len(requests)
    for _ in range(50):
        chosen = rule.choose(rng.integers(1, 10**6, count), rng.integers(2, size=count), rng)
        assert len(set(chosen)) == len(chosen) <= 2
        assert np.array(requests)[chosen].all()


@pytest.mark.parametrize("name", SLOTTED)
@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (model_of([1, 2], 1), "popularity"),
        (model_of([1, 2], 1, (1, 1), popularity=Popularity()), "one edge"),
        (model_of([1, 2], 1, capacity=1, popularity=Popularity()), "capacity"),
        (model_of([1, 2], 1, link=Link(success=0.9), popularity=Popularity()), "lossy"),
    ],
)
def test_slotted_policies_say_why_they_cannot_run(name, model, reason):
    with pytest.raises(CannotRun, match=reason):
        planned(name, model)


def test_on_a_lossy_link_a_policy_only_fetches_or_declines():
    model = model_of([9, 1], 0.1, (1, 1), link=Link(success=0.5))
    for name in ("push", "notify", "genie", "multicast", "split", "check"):
        with pytest.raises(CannotRun, match="lossy"):
            planned(name, model)
    with pytest.raises(CannotRun, match="broadcast"):
        planned("pull", model, broadcast=True)
    assert cost("push-pull", model) == cost("pull", model) == cost("ttl", model)


def test_varying_popularity_keeps_only_the_predictions_that_still_hold():
    model = model_of(zipf(10), 0.1, popularity=Popularity())
    predicted = {name for name in {*PREDICTED} - {"bound"} if planned(name, model)[0].prediction}
    assert predicted == {"no-cache", "push", "check"}
    with pytest.raises(CannotRun, match="steady popularity"):
        planned("bound", model)


def test_alike_edges_share_one_row():
    plan, _ = planned("push-pull", model_of(zipf(100), 0.1, np.ones(50), capacity=10))
    assert np.shape(plan.hold_time) == np.shape(plan.hold) == np.shape(plan.push_at) == (100,)


def test_every_parameter_has_a_description_a_default_and_a_range():
    for policy in builtin_policies().values():
        policy()
        for name, field in policy.model_fields.items():
            assert field.description
            for value in (-1, 1e300):
                with pytest.raises(ValidationError):
                    policy(**{name: value})


def test_listing_policies_loads_neither_scipy_nor_numba():
    script = (
        "import sys, freshcdn._policies.interface.registry as r; r.builtin_policies(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "freshcdn._policies.builtin.budget" in loaded.split()
    assert not {"scipy", "numba"} & set(loaded.split())
