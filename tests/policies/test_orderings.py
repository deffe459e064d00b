import numpy as np
import pytest
from hypothesis import given, settings

from tests.policies.models import cost, model_of, planned, small_models, zipf


def assert_rising(*costs):
    assert (np.diff(costs) >= -1e-9).all(), costs


@given(small_models(8, 3) | small_models(8, 3, limited=True))
def test_knowing_more_costs_less(model):
    assert_rising(
        cost("genie", model), cost("push-pull", model), min(cost("push", model), cost("pull", model))
    )
    assert_rising(cost("genie", model), cost("notify", model), cost("no-cache", model))
    assert_rising(cost("pull", model), cost("no-cache", model))


@given(small_models(8, 3))
def test_one_timer_for_all_cannot_beat_one_each(model):
    assert cost("ttl", model) == pytest.approx(cost("pull", model))
    assert_rising(cost("ttl", model), cost("fixed-ttl", model, seconds=5))
    assert_rising(cost("ttl", model), cost("ttl", model, top=3), cost("ttl", model, top=1))


@given(small_models(8, 5))
def test_broadcast_pull_then_split_then_multicast(model):
    assert_rising(cost("pull", model, broadcast=True), cost("split", model), cost("multicast", model))


@given(small_models(8, 5, limited=True))
def test_split_beats_multicast_under_a_capacity_too(model):
    assert_rising(cost("split", model), cost("multicast", model))


@settings(max_examples=40)
@given(small_models(12) | small_models(12, limited=True))
def test_check_beats_its_popular_baseline(model):
    assert_rising(cost("check", model), cost("check", model, select="popular"))


@given(small_models(8, 5, equal=True, limited=True).filter(lambda model: model.edges > 1))
def test_multicast_beats_its_popular_baseline(model):
    assert_rising(cost("multicast", model), cost("multicast", model, select="popular"))


@pytest.mark.parametrize("zipf_exponent", [0.5, 1.0])
def test_split_with_too_few_edges_says_so_and_loses_little(monkeypatch, zipf_exponent):
    model = model_of(zipf(3000, zipf_exponent, 50), np.arange(3000) % 7 * 0.01)
    ideal = np.minimum(model.request_rate, 0.1 * model.update_rate)
    ideal = (2 * np.sqrt(ideal * model.request_rate) - ideal).sum()
    monkeypatch.setattr("freshcdn._policies.builtin.split.MAX_COPIES", 3000 * 20)
    plan, checked = planned("split", model)
    assert checked.model.edges <= 20
    assert "more than the 20 allowed" in plan.notes[0]
    equal = model_of(model.request_rate, model.update_rate, np.ones(20))
    assert_rising(ideal, cost("split", model), min(cost("multicast", equal), ideal * 1.002))
