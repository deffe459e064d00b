"""Each optimiser against an exhaustive search over costs written out here, apart from the source."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize, minimize_scalar
from scipy.stats import binom, poisson

from freshcdn._policies.interface.model import Link, Popularity
from freshcdn._policies.theory.capacity import overflow_probability
from freshcdn._policies.theory.relaxed_budget import solve_relaxed
from tests.policies.models import cost, model_of, planned, rates, small_models, zipf

THRESHOLDS = np.arange(1.0, 3000)


def least(function, low, high):
    """The minimum over a logarithmic grid, polished around its best point."""
    grid = np.geomspace(low, high, 1500)
    best = int(np.argmin(function(grid)))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return minimize_scalar(function, bounds=around, method="bounded", options={"xatol": 1e-12}).fun


def timer_cost(b, update, costs, tau, r=1.0, q=1.0):
    effective = b / (1 + b * q * (1 / r - 1))
    miss = costs.fetch / r + (1 / r - 1) * costs.wait * (1 + b * q * (1 / r - 0.5))
    return effective * (miss + costs.age * update * b * tau**2 / 2) / (1 + effective * tau)


def held_cost(name, b, update, costs):
    if b == 0 or update == 0:
        return 0.0
    m = THRESHOLDS
    if name == "push-pull":
        return min(held_cost("push", b, update, costs), held_cost("pull", b, update, costs))
    if name == "pull":
        return least(lambda tau: timer_cost(b, update, costs, tau), 1e-4, 1e6)
    if name == "push":
        return (b * costs.age * (m - 1) / 2 + update * costs.fetch / m).min()
    renew = costs.fetch + costs.notify * (name == "notify")
    notified = (b * costs.age * m * (m - 1) / 2 + update * renew) / (update / b + m)
    return min(notified.min(), b * costs.fetch)


def subsets(count, most):
    return (
        list(chosen) for size in range(min(count, most) + 1) for chosen in combinations(range(count), size)
    )


@pytest.mark.parametrize("name", ["pull", "push", "push-pull", "notify", "genie"])
@settings(max_examples=40)
@given(model=small_models(edges=2) | small_models(edges=2, limited=True))
def test_single_cache_policies(name, model):
    best = 0.0
    for share in model.shares:
        requests = model.request_rate * share
        held = np.array(
            [held_cost(name, *pair, model.costs) for pair in zip(requests, model.update_rate, strict=True)]
        )
        change = held - requests * model.costs.fetch
        if model.capacity is None:
            best += held.sum()
        else:
            best += requests.sum() * model.costs.fetch
            best += min(change[chosen].sum() for chosen in subsets(model.objects, model.capacity))
    if planned(name, model)[0].prediction.kind == "exact":
        assert cost(name, model) == pytest.approx(best, rel=1e-8, abs=1e-12)
    else:  # notified copies share their places, which must beat a place set aside for each
        assert name in ("notify", "genie") and model.limited and cost(name, model) < best


@given(rates(0.01, 10), rates(0.01, 3), st.floats(0.1, 1), rates(0.1, 5), rates(0.01, 2))
def test_ttl_on_a_lossy_link(b, update, r, q, wait):
    model = model_of(b, update, link=Link(success=r, retry_after=q), wait=wait)
    best = least(lambda tau: timer_cost(b, update, model.costs, tau, r, q), 1e-4, 1e7)
    assert cost("ttl", model) == pytest.approx(best, rel=1e-8)


@settings(max_examples=30)
@given(small_models(objects=4), st.floats(0.05, 3), st.floats(0.3, 1))
def test_ttl_under_a_mean_occupancy(model, mean, r):
    """In terms of the occupancies the problem is convex, so a general solver finds its optimum."""
    b, updates = model.request_rate + 0.01, model.update_rate
    model = model_of(b, updates, link=Link(success=r), wait=0.3, age=model.costs.age)
    effective = b / (1 + b * (1 / r - 1))
    search = minimize(
        lambda held: timer_cost(b, updates, model.costs, held / (effective * (1 - held)), r).sum(),
        np.full(len(b), 0.01),
        method="SLSQP",
        bounds=[(0, 1 - 1e-9)] * len(b),
        constraints={"type": "ineq", "fun": lambda held: mean - held.sum()},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert planned("ttl", model, mean_occupancy=mean)[0].prediction.occupancy.sum() <= mean + 1e-9
    assert cost("ttl", model, mean_occupancy=mean) == pytest.approx(search.fun, abs=1e-5)


@given(rates(0.01, 10), rates(0.01, 3), rates(0.01, 3), rates(0.01, 1))
def test_notify_on_a_slow_link(b, update, latency, wait):
    model = model_of(b, update, link=Link(latency=latency), wait=wait)
    m, miss = THRESHOLDS, 1 + wait * (latency + b * latency**2 / 2)
    missed = b * (m * (m - 1) / (2 * update) + m * latency + update * latency**2 / 2)
    costs = (0.1 * missed + 0.02 + miss) / (m / update + 2 * latency + 1 / b)
    assert cost("notify", model) == pytest.approx(min(costs.min(), miss / (latency + 1 / b)), rel=1e-9)


@settings(max_examples=60)
@given(small_models() | small_models(limited=True))
def test_check(model):
    b, updates, costs = model.request_rate, model.update_rate, model.costs

    def change(chosen):
        if not (b * updates)[chosen].any():
            return -b[chosen].sum() * costs.fetch
        return least(
            lambda mu: sum(
                mu * costs.check
                + costs.refresh * mu * updates[n] / (updates[n] + mu)
                + b[n] * (costs.age * updates[n] / mu - costs.fetch)
                for n in chosen
            ),
            1e-4,
            1e4,
        )

    most = model.objects if model.capacity is None else model.capacity
    best = b.sum() * costs.fetch + min(map(change, subsets(model.objects, most)))
    assert cost("check", model) == pytest.approx(best, rel=1e-8, abs=1e-12)


def best_placement(model):
    holders = np.array(list(product([0, 1], repeat=model.edges)))
    missing = (1 - holders) @ model.shares
    with np.errstate(divide="ignore"):
        each = [
            missing * b * model.costs.fetch
            + ((1 - missing) * model.costs.age * update / missing if update else 0)
            for b, update in zip(model.request_rate, model.update_rate, strict=True)
        ]
    if model.capacity is None:
        return sum(costs.min() for costs in each)
    choices = np.array(list(product(range(len(holders)), repeat=model.objects)))
    fits = (holders[choices].sum(axis=1) <= model.capacity).all(axis=1)
    return sum(costs[choices[:, number]] for number, costs in enumerate(each))[fits].min()


@given(small_models(edges=8) | small_models(edges=8, equal=True) | small_models(4, 3, True, True))
def test_multicast(model):
    assert cost("multicast", model) == pytest.approx(best_placement(model), rel=1e-9, abs=1e-12)


@given(small_models(4, 3, limited=True))
def test_multicast_with_unequal_shares_and_a_capacity_cannot_gain_on_any_one_edge(model):
    hold = planned("multicast", model)[1].hold
    found = cost("multicast", model)
    assert found >= best_placement(model) - 1e-9
    for edge, chosen in product(range(model.edges), list(subsets(model.objects, model.capacity))):
        other = hold.copy()
        other[edge] = np.isin(range(model.objects), chosen)
        missing = model.shares @ ~other
        if not model.update_rate[missing == 0].any():
            age = model.costs.age * model.update_rate * (1 - missing) / np.maximum(missing, 1e-99)
            assert found <= (missing * model.request_rate * model.costs.fetch + age).sum() + 1e-9


def test_multicast_on_many_unequal_edges_is_all_but_split():
    model = model_of(zipf(300), 1.0, np.random.default_rng(1).random(60), age=0.01)
    assert cost("multicast", model) == pytest.approx(cost("split", model), rel=1e-7)


@settings(max_examples=40)
@given(small_models() | small_models(limited=True))
def test_split(model):
    fetching, ageing = model.request_rate * model.costs.fetch, model.update_rate * model.costs.age
    room = model.objects if model.capacity is None else model.capacity
    search = minimize(
        lambda y: ((1 - y) * fetching + y * ageing / (1 - y)).sum(),
        np.zeros(model.objects),
        jac=lambda y: ageing / (1 - y) ** 2 - fetching,
        method="SLSQP",
        bounds=[(0, 1 - 1e-3 if ages else 1 - 1e-9) for ages in ageing],
        constraints={"type": "ineq", "fun": lambda y: room - y.sum()},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert cost("split", model) == pytest.approx(search.fun, abs=1e-5)


@given(
    st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.5, 1.0]), min_size=1, max_size=200), st.floats(0, 1)
)
def test_overflow_probability(chances, fullness):
    mass = np.ones(1)
    for chance in chances:
        mass = np.convolve(mass, [1 - chance, chance])
    capacity = int(fullness * len(chances))
    assert overflow_probability(np.array(chances), capacity) == pytest.approx(
        mass[capacity + 1 :].sum(), abs=1e-12
    )


def test_overflow_probability_of_large_catalogs():
    assert overflow_probability(np.full(10**6, 0.3), 301_000) == pytest.approx(binom.sf(301_000, 10**6, 0.3))
    rare = np.linspace(0, 2e-5, 10**6)
    assert overflow_probability(rare, 18) == pytest.approx(poisson.sf(18, 10), rel=1e-3)


def relaxed_program(weights, popularity, limit, oldest):
    """Equation 12 of the paper for all objects at once, under the mean budget. Variables are [n, x, r, u]."""
    modes = len(popularity.factors)
    index = np.arange(len(weights) * oldest * modes * 2).reshape(len(weights), oldest, modes, 2)
    rows, totals = [], []
    for n, x, r in np.ndindex(index.shape[:3]):
        row = np.zeros(index.size)
        row[index[n, x, r]] = 1
        row[index[n, x - 1, :, 0] if x else index[n, :, :, 1]] -= popularity.matrix[:, r]
        rows.append(row)
        totals.append(0)
    for n in range(len(weights)):
        rows += [np.isin(index.ravel(), index[n]), np.isin(index.ravel(), index[n, -1, :, 0])]
        totals += [1, 0]
    ages = np.einsum("n,x,r,u->nxru", weights, np.arange(1, oldest + 1), popularity.relative, [1, 1])
    program = linprog(ages.ravel(), [index.ravel() % 2], [limit], rows, totals)
    assert program.x[index[:, -1]].sum() < 1e-7, "the oldest age is too low"
    return program.fun


@pytest.mark.parametrize(
    ("factors", "transitions"),
    [
        ([1], [[1]]),
        ([0.2, 1.8], [[0.9, 0.1], [0.1, 0.9]]),
        ([0.2, 1.8], [[0.5, 0.5], [0.5, 0.5]]),
        ([0.2, 1.8], [[0, 1], [1, 0]]),
        ([0, 1], [[0.7, 0.3], [0.4, 0.6]]),
        ([0, 0, 1], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        ([0.1, 1, 5], [[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.3, 0.2, 0.5]]),
    ],
)
@pytest.mark.parametrize(("weights", "limit"), [(zipf(5), 1), (zipf(6, 1.5), 4), (np.ones(5), 2)])
def test_budget_meets_the_papers_linear_program(factors, transitions, weights, limit):
    popularity = Popularity(factors=factors, transitions=transitions)
    plan, _ = planned("budget", model_of(weights, 1.0, popularity=popularity), downloads=limit)
    assert plan.prediction.weighted_aoi == pytest.approx(
        relaxed_program(weights, popularity, limit, 60), rel=1e-6
    )


def test_the_relaxed_rule_spends_the_budget_and_earns_the_bound():
    """The rule's own Markov chain, stepped until it settles."""
    popularity, weights, counts = Popularity(), np.array([0.2, 1.0]), np.array([7, 3])
    relaxed = solve_relaxed(weights, counts, popularity, 3)
    ages = np.arange(1, 31)[:, None, None]
    chance = np.where(ages >= relaxed.sure, 1, (ages >= relaxed.early) * relaxed.chance)
    mass = np.full(chance.shape, 1 / 60)
    for _ in range(2000):
        mass = np.concatenate([[(mass * chance).sum(axis=0)], (mass * (1 - chance))[:-1]]) @ popularity.matrix
    assert (mass * chance).sum(axis=(0, 2)) @ counts == pytest.approx(3)
    assert (mass * ages).sum(axis=0) @ popularity.relative @ (weights * counts) == pytest.approx(
        relaxed.weighted_aoi
    )
