"""Places where a paper's printed result fails. Each test works out the paper's answer and ours."""

import numpy as np
import pytest

from freshcdn._policies.builtin.push_pull import crossover
from freshcdn._policies.interface.model import Costs, Link
from freshcdn._policies.theory.capacity import overflow_probability
from freshcdn._policies.theory.predictions import cost_of
from tests.policies.models import cost, model_of, planned, zipf


def test_a_lossy_fetch_is_charged_once_and_not_to_each_waiting_request():
    model = model_of(2, 1, link=Link(success=0.5), wait=0.5)
    effective, miss = 2 / 3, 4
    papers_time = (np.sqrt(1 + 2 * effective * miss / 0.1) - 1) / 2
    papers_cost = 2 * (0.05 * effective * papers_time**2 + miss) / (1 + effective * papers_time)
    assert (papers_time, papers_cost) == pytest.approx((3.186, 2.778), abs=1e-3)
    assert cost("fixed-ttl", model, seconds=papers_time) == pytest.approx(1.070, abs=1e-3)
    assert planned("ttl", model)[0].hold_time == pytest.approx([5])
    assert cost("ttl", model) == pytest.approx(1)


def test_a_hard_capacity_is_filled_far_beyond_the_papers_share():
    model = model_of(zipf(1000), 0.01, capacity=50)
    plan, _ = planned("ttl", model)
    assert overflow_probability(plan.prediction.occupancy, 50) == pytest.approx(0.01)
    assert plan.prediction.occupancy.sum() > 0.85 * 50
    assert cost("ttl", model) < 0.9 * cost("ttl", model, mean_occupancy=50 / np.e)


def test_the_push_threshold_may_be_the_floor():
    model = model_of(1, 0.22)
    root = np.sqrt(2 * 0.22 / 0.1)
    papers = min(0.05 * (m - 1) + 0.22 / m for m in (np.ceil(root), np.ceil(root) + 1))
    assert planned("push", model)[0].push_at == [np.floor(root)]
    assert cost("push", model) == pytest.approx(0.16)
    assert papers == pytest.approx(0.1733, abs=1e-4)


def test_the_closed_form_for_push_needs_a_whole_root():
    def equation_5(b, update):
        return np.sqrt(2 * update * b * 0.1) - b * 0.05

    assert cost("push", model_of(1, 0.2)) == pytest.approx(equation_5(1, 0.2))
    assert equation_5(1, 0.001) < 0
    assert cost("push", model_of(1, 0.001)) == pytest.approx(0.001)


def test_a_small_cache_goes_to_the_largest_savings_and_not_to_the_largest_ratio():
    updates = np.arange(1.0, 1001) ** -1.2
    requests, updates = zipf(1000), 0.01 * updates / updates.mean()
    held = cost_of(planned("push-pull", model_of(requests, updates))[0].prediction, model_of(1, 1))
    by_ratio = np.argsort(-requests / updates)[:10]
    assert 5 - (requests - held)[by_ratio].sum() == pytest.approx(4.996, abs=1e-3)
    assert cost("push-pull", model_of(requests, updates, capacity=10)) == pytest.approx(4.068, abs=1e-3)


def test_the_best_set_of_edges_need_not_contain_the_best_one_below():
    def paid(y):
        return 1 - y + 0.1 * y / (1 - y)

    model = model_of(1, 1, (0.3, 0.7))
    assert paid(0.3) == pytest.approx(0.743, abs=1e-3)
    assert cost("multicast", model) == pytest.approx(paid(0.7)) == pytest.approx(0.533, abs=1e-3)


def test_the_crossover_is_where_the_papers_two_costs_meet():
    ratio = crossover(Costs())
    assert np.sqrt(0.2 * ratio) - 0.05 * ratio == pytest.approx(cost("pull", model_of(ratio, 1)), rel=1e-5)


def test_algorithm_1_alone_can_stop_at_a_poor_set():
    """From the popular set's μ it keeps one busy object, and never finds the many slow ones."""
    requests, updates = np.array([1.0] + [0.05] * 100), np.array([3.0] + [1e-4] * 100)
    model, rates = model_of(requests, updates, capacity=100, refresh=0, check=0.2), np.geomspace(1e-4, 9, 999)

    def change(rate):
        return 0.2 * rate + requests * (0.1 * updates / rate - 1)

    stuck = requests.sum() + min(change(rate)[0] for rate in rates)
    assert cost("check", model) < 0.3 * stuck
