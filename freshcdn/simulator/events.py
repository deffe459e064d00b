"""Merges the workload's arrivals with a plan's checks and downloads, for the kernel."""

import heapq
from collections.abc import Iterator
from itertools import count, islice, takewhile
from typing import NamedTuple

import numpy as np

from freshcdn._loadgen.arrivals import merged
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.downloads import Downloader
from freshcdn._policies.runtime.streams import check_times
from freshcdn.results.aoi import AoiMeter
from freshcdn.scenario.workload import Workload
from freshcdn.simulator.kernel.world import CHECK, DOWNLOAD, REQUEST, WRITE

Event = tuple[float, int, int, int]


class Events(NamedTuple):
    time: Floats
    kind: Ints
    edge: Ints
    number: Ints


NO_EVENTS = Events(np.empty(0), *np.empty((3, 0), np.int64))


def all_events(
    workload: Workload, plan: CheckedPlan, downloader: Downloader | None, meter: AoiMeter | None
) -> Iterator[Events]:
    planned = [_checks(workload, plan, int(edge)) for edge in np.flatnonzero(plan.check_rate)]
    if downloader:
        planned.append(_downloads(workload, downloader, meter))
    return merged(_arrivals(workload, plan), _chunked(heapq.merge(*planned)))


def _arrivals(workload: Workload, plan: CheckedPlan) -> Iterator[Events]:
    for chunk in workload.arrivals():
        if len(chunk.time):
            times, numbers = np.array(chunk.time, np.float64), np.array(chunk.number, np.int64)
            yield Events(
                times, np.where(chunk.write, WRITE, REQUEST), chunk.edges(plan.model.shares), numbers
            )


def _checks(workload: Workload, plan: CheckedPlan, edge: int) -> Iterator[Event]:
    latency = plan.model.link.latency
    rounds = (
        (time + latency, CHECK, edge, 0) for time in check_times(workload.seed, edge, plan.check_rate[edge])
    )
    return takewhile(lambda event: event[0] < workload.duration, rounds)


def _downloads(workload: Workload, downloader: Downloader, meter: AoiMeter | None) -> Iterator[Event]:
    model = workload.model
    assert model.popularity is not None
    for slot in count():
        if (slot + 1e-6) * model.popularity.slot >= workload.duration:
            return
        time = slot * model.popularity.slot + model.link.latency
        for number in downloader.step().tolist():
            if time < workload.duration:
                if meter:
                    meter.download(number, time, slot)
                yield time, DOWNLOAD, 0, number


def _chunked(events: Iterator[Event]) -> Iterator[Events]:
    while chunk := list(islice(events, 8192)):
        yield Events(*(np.array(column) for column in zip(*chunk, strict=True)))
