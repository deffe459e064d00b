"""A run starts in steady state, or says that it does not, and never sees the scored schedule beforehand."""

import numpy as np
import pytest

import freshcdn
from freshcdn.scenario.settings import PolicyChoice
from freshcdn.scenario.workload import load_workload
from freshcdn.simulator import steady
from freshcdn.study.planning import make_plan

# The best timers of the rare objects are several times the first burn-in.
SLOW = {
    "catalog": {"objects": 2000, "request_rate": 500.0, "update_rate": 3e-4},
    "run": {"duration": 600},
    "policy": ["pull", "adaptive"],
}


@pytest.fixture(autouse=True)
def no_intervals(monkeypatch):
    monkeypatch.setattr("freshcdn.simulator.replications._costs", lambda *given: [1.0] * given[-1])


def test_a_slow_learner_is_settled_before_it_is_scored():
    """The two costs are paired, and differ by about 3% from seed to seed."""
    pull, adaptive = freshcdn.simulate(SLOW).policies
    assert adaptive["settled"] and not adaptive["notes"] and "settled" not in pull
    assert adaptive["simulated"]["cost"] == pytest.approx(pull["simulated"]["cost"], rel=0.08)


@pytest.mark.parametrize("warm", [True, False])
def test_a_learner_that_has_not_settled_is_marked(warm, monkeypatch):
    monkeypatch.setattr(steady, "_MOST_WORK", 0)
    results = freshcdn.simulate(SLOW, overrides={"run.warm": warm, "run.duration": 20})
    assert results["adaptive"]["settled"] is False
    assert "not settled" in results["adaptive"]["notes"][0]
    assert "adaptive includes learning" in results.verdict


class Hoarder(freshcdn.Learner):
    """Fetches nothing after the first moments, so only its copies' growing age shows that it is unsettled."""

    def on_fetch(self, key, now, fetch):
        return 1e9


def start_of(learner=None):
    workload = load_workload(freshcdn.load_scenario({"catalog": {"objects": 5}}))
    plan = make_plan(PolicyChoice(name="any"), freshcdn.Policy(), workload.model).plan
    return workload, steady.starting_state(workload, plan, (learner,) if learner else ())


def test_holds_that_outlast_the_burn_in_are_not_called_settled(monkeypatch):
    monkeypatch.setattr(steady, "_MOST_WORK", 5e5)
    assert not start_of(Hoarder())[1].settled


@pytest.mark.parametrize("learner", [None, Hoarder()], ids=["a plan", "a learner"])
def test_each_burn_in_has_requests_and_updates_of_its_own(learner, monkeypatch):
    played = []

    class Watched(steady.Simulation):
        def __init__(self, workload, *rest):
            played.append(workload)
            super().__init__(workload, *rest)

    monkeypatch.setattr(steady, "Simulation", Watched)
    monkeypatch.setattr(steady, "_MOST_WORK", 9e5)
    scored, _ = start_of(learner)
    assert len(played) == (3 if learner else 1)
    assert len({each.seed for each in (scored, *played)}) == len(played) + 1
    first_requests = [next(each.arrivals()).time[0] for each in (scored, *played)]
    assert len(np.unique(first_requests)) == len(played) + 1
