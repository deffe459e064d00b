"""Other clients' traffic and Locust's workers, in model time with no sockets."""

from base64 import b64encode
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from aiohttp import web

import freshcdn
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.transfer import Transfer
from freshcdn._origin.updates import PoissonUpdates, UpdateLog
from freshcdn.core.observations import OBSERVATION
from freshcdn.simulator.simulation import Simulation
from freshcdn.study.study import Study
from freshcdn.testbed.attendance import Attendance
from freshcdn.testbed.audit.clients import ClientsAudit
from freshcdn.testbed.audit.expectation import Expectation, NoTheory, at_rates
from freshcdn.testbed.audit.scoring import score
from freshcdn.testbed.edge_reports import EdgeReports

OBJECTS = 50
POPULARITY = 1 / np.arange(1, OBJECTS + 1)
MODEL = freshcdn.Model(POPULARITY, np.full(OBJECTS, 0.05))
LOG = UpdateLog(PoissonUpdates(MODEL.update_rate, 1), np.ones(OBJECTS, np.int64))


def hits(times, numbers=0, version=10**6):
    seen = np.zeros(len(times), OBSERVATION)
    seen["due"], seen["number"], seen["version"] = times, numbers, version
    return seen


def audited(times, numbers=0, audit=None):
    """At speed 1, reported five times a second."""
    audit, seen = audit or ClientsAudit(MODEL, 1), hits(times, numbers)
    for report in np.split(seen, np.flatnonzero(np.diff(seen["due"] // 0.2)) + 1):
        audit.observe(score(LOG, report, 1, at_edge=True))
    return audit


def test_a_crowd_is_scored_as_its_requests_would_be_one_by_one():
    rng = np.random.default_rng(1)
    seen = hits(rng.uniform(100, 200, 3000), rng.zipf(1.5, 3000) % OBJECTS, rng.integers(1, 9, 3000))
    together, alone = score(LOG, seen, 1), [score(LOG, one, 1) for one in np.split(seen, 3000)[:400]]
    assert together.ages[:400].tolist() == [each.ages[0] for each in alone] and together.ages.any()
    assert together.stale_seconds[:400].tolist() == [each.stale_seconds[0] for each in alone]


def test_idle_time_and_its_pushes_are_not_scored():
    audit = ClientsAudit(MODEL, 1)
    for time in (50, 105, 500):
        audit.transfer(Transfer.PUSH, 0, time)
        if time == 105:
            audited(np.linspace(100, 110, 101), audit=audit)
    before = audit.answer(900)
    assert (before["duration"], before["transfers"]["push"], before["at_edge"]) == (10, 1, 101)
    after = audited(np.linspace(1000, 1010, 101), audit=audit).answer(5000)
    assert (after["duration"], after["transfers"]["push"]) == (pytest.approx(20.1, abs=0.01), 1)


def test_a_slow_and_steady_client_is_not_idle():
    assert audited(np.arange(100) * 10.0).answer(1000)["duration"] == pytest.approx(990, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "why"),
    [
        ("fitting", None),
        ("one stall", None),
        ("few", "1,000 requests or more"),
        ("one object", "other objects"),
        ("rising", "not steady"),
        ("bursts", "in bursts"),
    ],
)
def test_theory_is_only_for_traffic_that_fits_the_model(kind, why):
    rng, count = np.random.default_rng(2), 300 if kind == "few" else 6000
    times = np.sort(rng.uniform(0, 1, count)) ** (0.5 if kind == "rising" else 1) * 20
    times = times // 0.1 * 0.1 if kind == "bursts" else times
    times += (kind == "one stall") * (times > 9)
    numbers = 0 if kind == "one object" else rng.choice(OBJECTS, count, p=POPULARITY / POPULARITY.sum())
    audit = audited(times, numbers)
    misfit = audit.traffic.misfit(audit.answer(20)["timeline"]["requests"])
    assert why in misfit if why else misfit is None


def planned(policy, **overrides):
    settings = {"policy": [policy], "catalog.objects": OBJECTS, "run.duration": 30_000} | overrides
    study = Study(freshcdn.load_scenario("demo", settings))
    return study, study.only_plan()[0]


@pytest.mark.parametrize(
    "policy", ["ttl", "push-pull", "notify", {"name": "pull", "broadcast": True}], ids=str
)
@pytest.mark.parametrize("rates", [(12.0, 3.0), (2.0, 0.0)], ids=str)
def test_theory_at_the_rate_achieved_is_what_the_same_plan_simulates_to(policy, rates):
    study, made = planned(policy)
    theory = Expectation(made.plan, made.theory).theory(np.array(rates) * 1000, 1000)
    model = at_rates(made.plan.model, np.array(rates))
    start = study.deployment(made).start
    simulation = Simulation(replace(study.workload, model=model), replace(made.plan, model=model), start)
    simulation.run()
    # Over 30,000 s the standard error is under 1% for cost and about 1.3% for age. We allow four.
    assert simulation.answer()["cost"] == pytest.approx(theory["cost"], rel=0.04)
    assert simulation.answer()["mean_aov"] == pytest.approx(theory["mean_aov"], rel=0.05)
    assert abs(theory["cost"] / made.theory["cost"] - 1) > 0.1


def test_a_formula_that_does_not_carry_over_is_kept_for_its_own_rate():
    _, made = planned("fixed-ttl", **{"edges.capacity": 10})
    expectation = Expectation(made.plan, made.theory)
    assert expectation.theory(np.array([2510, 2480]), 1000) == made.theory
    with pytest.raises(NoTheory, match="scenario's 5 requests a model second"):
        expectation.theory(np.array([5000, 5000]), 1000)


async def test_a_report_that_is_sent_again_counts_once_and_a_wrong_one_is_refused():
    taken, lost = [], []
    recorder = SimpleNamespace(
        observe=lambda seen, at_edge: taken.extend(seen["number"]),
        unreported=lost.append,
        edge_status=id,
        edge_repairs=lambda *_: None,
    )
    reports = EdgeReports(MODEL, ModelClock(1), recorder)

    async def send(first, numbers, dropped=0):
        observations = b64encode(hits(np.zeros(len(numbers)), numbers).tobytes()).decode()
        served = {"life": "a", "first": first, "dropped": dropped, "observations": observations}

        async def body():
            return {"occupancy": {"0": 0}, "clock_offset": 0, "peak_occupancy": 0, "served": served}

        await reports.take(SimpleNamespace(json=body))

    for report in [(0, [1, 2]), (0, [1, 2, 3]), (3, [4], 7), (3, [4], 7)]:
        await send(*report)
    with pytest.raises(web.HTTPBadRequest):
        await send(4, [OBJECTS])
    assert (taken, sum(lost)) == ([1, 2, 3, 4], 7)


def test_workers_that_stop_together_are_a_stop_and_one_alone_is_a_loss():
    attendance = Attendance(2, now=0)
    attendance.leave(0, done=False)
    attendance.hear(1, 0.3)
    assert (attendance.absence(0.3), attendance.over(0.3)) == (None, False)
    attendance.hear(1, 3)
    assert "worker 1 of 2 left early" in attendance.absence(3)


def test_a_silent_worker_is_named_until_it_is_back_or_given_up():
    attendance = Attendance(1, now=0)
    assert "went silent" in attendance.absence(5) and not attendance.over(5)
    attendance.hear(0, 5)
    assert attendance.absence(5) is None and attendance.over(40)
