"""A trace is played by the same rules as a drawn schedule, by the simulator and by the origin."""

import asyncio
from dataclasses import dataclass, replace

import numpy as np
import pytest

import freshcdn
from freshcdn import Model, Plan
from freshcdn._loadgen.arrivals import Arrivals, merged
from freshcdn._origin.clock import ModelClock
from freshcdn._origin.disruptions import Disruptions
from freshcdn._origin.signals import Signals
from freshcdn._origin.updates import PoissonUpdates, RecordedUpdates, UpdateLog
from freshcdn._policies.interface.plan import check_plan
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn.core.wire import Kind
from freshcdn.scenario.replay import untied
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.simulation import Simulation
from freshcdn.simulator.steady import cold_start
from freshcdn.study.study import Study

POLICIES = [
    *("ttl", "pull", "push", "push-pull", "notify", "multicast", "check", "adaptive"),
    {"name": "pull", "label": "broadcast", "broadcast": True},
    {"name": "fixed-ttl", "label": "revalidating", "seconds": 3, "stale_while_revalidate": 2},
    {"name": "fixed-ttl", "label": "purged", "seconds": 9, "purge": "edges"},
]


def with_writes(workload):
    """The drawn requests, and between them the drawn updates as writes."""
    updates = PoissonUpdates(workload.model.update_rate, workload.seed)
    writes = sorted(
        (updates.time(number, count + 1), number)
        for number in range(workload.model.objects)
        for count in range(updates.count(number, workload.duration))
    )
    times, numbers = map(np.array, zip(*writes, strict=True))
    return list(merged(iter([Arrivals(times, numbers, 0 * times, times >= 0)]), workload.arrivals()))


@dataclass(frozen=True, eq=False)
class Written(Workload):
    chunks: tuple = ()
    recorded_updates = True

    def arrivals(self):
        return iter(self.chunks)


def outcome(answer):
    figures = {key: answer[key] for key in ("hits", "stale", "total_aov", "wait_cost")}
    return figures | answer["transfers"] | answer["tiers"] | answer["stale_seconds"]


@pytest.mark.parametrize("seed", range(24))
def test_a_drawn_schedule_written_as_a_trace_gives_the_same_result(seed):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rng = np.random.default_rng(seed)
    scenario = {
        "seed": seed,
        "catalog": {"objects": 6, "update_rate": pick(0.1, 1.0), "static": 0.2},
        "costs": {"age": pick(0.1, 1.0), "wait": 0.1},
        "link": pick({}, {"latency": 0.3}, {"latency": 4.0}, {"latency": 0.2, "success": 0.6}),
        "edges": {"count": pick(1, 3), "capacity": pick(None, 2, 4)},
        "shield": pick(None, None, {}, {"honour_age": False}),
        "run": {"duration": 200, "warm": False},
        "policy": POLICIES,
    }
    study = Study(freshcdn.load_scenario(scenario))
    drawn = study.workload
    written = Written(**vars(drawn), chunks=with_writes(drawn))
    for planned, row in study.plans():
        answers = []
        for workload in (drawn, written):
            simulation = Simulation(
                workload, planned.plan, cold_start(workload, planned.plan, planned.learners)
            )
            simulation.run()
            answer = simulation.answer()
            answers.append(outcome(answer) | {"occupancy": answer["occupancy"]})
        assert answers[1] == pytest.approx(answers[0], rel=1e-9), row["label"]


@pytest.mark.parametrize("signal", ["push_at", "notify_at"])
def test_the_same_holds_through_a_file(signal, tmp_path):
    (tmp_path / "two.py").write_text(
        "import freshcdn\nclass Two(freshcdn.Policy):\n"
        f"    def plan(self, model): return freshcdn.Plan({signal}=2)"
    )
    common = {"link": {"latency": 4.0}, "policy": [f"{tmp_path}/two.py:Two"]}
    drawn = common | {"catalog": {"objects": 6, "update_rate": 1.0}, "run": {"duration": 200, "warm": False}}
    events = [
        row
        for chunk in with_writes(Study(freshcdn.load_scenario(drawn)).workload)
        for row in zip(*chunk, strict=True)
    ]
    lines = [f"{time:.9f},{number},{'write' if write else 'read'}" for time, number, _, write in events]
    # A trace lasts from its first event to its last.
    (tmp_path / "t.csv").write_text("\n".join(["time,key,op", "0,other,write", *lines, "200,other,write\n"]))
    first, second = (
        outcome(freshcdn.simulate(scenario).policies[0]["simulated"])
        for scenario in (drawn, common | {"trace": {"path": tmp_path / "t.csv"}})
    )
    assert second == pytest.approx(first, rel=1e-6)


def test_pushes_overlap_in_flight(tmp_path):
    writes = "".join(f"{time},a,write\n" for time in range(10, 20))
    (tmp_path / "t.csv").write_text(f"time,key,op\n0,a,read\n{writes}23,a,read\n")
    scenario = {"trace": {"path": tmp_path / "t.csv"}, "costs": {"age": 100}, "link": {"latency": 2}}
    simulated = freshcdn.simulate(scenario | {"policy": ["push"]})["push"]["simulated"]
    assert (simulated["transfers"]["push"], simulated["total_aov"]) == (10, 0)


class Listener:
    """Stands where Redis would, and ends the story once the model's clock has passed every write."""

    def __init__(self):
        self.heard = []

    def send(self, kind, edge, number, version, time, content):
        self.heard.append((kind, version, time))

    def beat(self):
        pass

    async def deliver(self):
        for _ in range(10):
            await asyncio.sleep(0)
        raise EOFError


@pytest.mark.parametrize(
    ("plan", "expected"),
    [
        (Plan(push_at=1), [(Kind.PUSH, version, version - 1 + 2.5) for version in range(2, 8)]),
        (Plan(push_at=3), [(Kind.PUSH, 4, 5.5), (Kind.PUSH, 7, 8.5)]),
        (Plan(notify_at=1), [(Kind.NOTIFY, 2, 3.5)]),
        (Plan(notify_at=3), [(Kind.NOTIFY, 4, 5.5)]),
    ],
)
def test_the_origin_signals_when_the_age_reaches_the_threshold(plan, expected):
    model = Model(np.ones(1), np.ones(1))
    model = replace(model, link=model.link.model_copy(update={"latency": 2.5}))
    checked, workload = check_plan(plan, model), Workload(model, 1, 10, np.ones(1, int), warm=False)
    deployment = Deployment(checked, cold_start(workload, checked), workload.sizes, 1, 1.0)
    log = UpdateLog(RecordedUpdates(np.arange(1.0, 7), np.zeros(6, int), 1), np.ones(1, int))
    clock, listener = ModelClock(1.0), Listener()
    clock.start(lead=-100)
    signals = Signals(deployment, log, clock, listener, Disruptions(), lambda *transfer: None)
    signals.fetched(0, 0, 1, 0.0, overheard=True)
    with pytest.raises(EOFError):
        asyncio.run(signals.run())
    assert listener.heard == expected


@pytest.mark.parametrize("seed", range(10))
def test_tied_events_are_moved_apart_in_their_file_order_and_no_further(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(0, 12, 300)).astype(float)
    events = Arrivals(times, rng.integers(0, 4, 300), np.arange(300.0), rng.random(300) < 0.3)
    chunks = [events.only(slice(start, start + 37)) for start in range(0, 300, 37)]
    end = np.nextafter(times[-1], np.inf)
    moved = Arrivals(*map(np.concatenate, zip(*untied(chunks, 10.0**seed / 1e4, end), strict=True)))
    assert (np.diff(moved.time) >= 0).all() and moved.time[-1] < end
    assert np.abs(moved.time - times[moved.draw.astype(int)]).max() <= 0.5
    for number in range(4):
        own = moved.only(moved.number == number)
        assert own.draw.tolist() == np.flatnonzero(events.number == number).tolist()
        assert (np.diff(own.time)[np.diff(own.write)] > 0).all()
