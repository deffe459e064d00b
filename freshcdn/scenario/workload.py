"""Turns a scenario into the model that policies see and the schedule that they all face."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from freshcdn._loadgen.surges import Surge, crest
from freshcdn._policies.interface.model import NEGLIGIBLE, Floats, Ints, Model
from freshcdn._policies.interface.plan import MAX_COPIES
from freshcdn._policies.runtime.streams import Modes
from freshcdn.core.errors import InputError
from freshcdn.scenario.settings import DEFAULT_DURATION, Catalog, Scenario
from freshcdn.scenario.sizes import capacities, object_sizes

if TYPE_CHECKING:
    from freshcdn._loadgen.arrivals import Arrivals
    from freshcdn.traces.trace import Trace

MAX_EVENTS = 10**10
MAX_UPDATES = 10**13


@dataclass(frozen=True, eq=False)
class Workload:
    model: Model
    seed: int
    duration: float
    sizes: Ints
    warm: bool
    keys: Sequence[str] | None = None
    trace: "Trace | None" = None
    notes: tuple[str, ...] = ()
    chain_seed: int = 0
    chain_slot: int = 0
    """The slot of the popularity chains at which the schedule begins. The burn-in uses those before it."""
    surges: tuple[Surge, ...] = ()

    @property
    def recorded_updates(self) -> bool:
        return self.trace is not None and self.trace.has_writes

    @property
    def peak_request_rate(self) -> float:
        crowds = [surge for surge in self.surges if surge.kind == "flash"]
        together = (
            sum(other.request_rate for other in crowds if other.at <= crowd.at < other.at + other.duration)
            for crowd in crowds
        )
        return float(self.model.request_rate.sum()) * crest(self.surges) + max(together, default=0)

    def after_warm_up(self, seconds: float) -> "Workload":
        """With so much unscored traffic first. The surges keep their times in the scored part."""
        surges = tuple(surge.model_copy(update={"at": surge.at + seconds}) for surge in self.surges)
        return replace(self, duration=seconds + self.duration, surges=surges)

    def key(self, number: int) -> str:
        return str(number) if self.keys is None else self.keys[number]

    def modes(self) -> Modes:
        assert self.model.popularity is not None
        modes = Modes(self.model.popularity, self.model.objects, self.chain_seed)
        for _ in range(self.chain_slot):
            modes.step()
        return modes

    def arrivals(self) -> Iterator["Arrivals"]:
        from freshcdn._loadgen import arrivals

        popularity = self.model.popularity
        if self.trace is not None:
            end = self.duration if self.duration < self.trace.duration else math.inf
            return arrivals.until(arrivals.replayed_arrivals(self.trace.events(), self.seed), end)

        def calm(rates: Floats) -> Iterator["Arrivals"]:
            if popularity is not None:
                return arrivals.modulated_arrivals(rates, popularity, self.modes(), self.seed, self.duration)
            return arrivals.until(arrivals.poisson_arrivals(rates, self.seed), self.duration)

        return arrivals.surging_arrivals(calm, self.model.request_rate, self.surges, self.seed, self.duration)

    def most_requests(self) -> tuple[float, float]:
        """About how many requests there can be: the catalog's, and those of flash crowds."""
        waves = float(self.model.request_rate.sum()) * crest(self.surges) * self.duration
        return waves, sum(surge.request_rate * min(surge.duration, self.duration) for surge in self.surges)

    def check_size(self) -> None:
        """Refuse a schedule that could not be played in any useful time."""
        model, (waves, crowds) = self.model, self.most_requests()
        limit_events(waves, "requests", "catalog.request_rate")
        limit_events(crowds, "requests of flash crowds", "surge.request_rate")
        limit_events(model.update_rate.sum() * self.duration, "updates", "catalog.update_rate", MAX_UPDATES)
        if model.popularity:
            steps = self.duration / model.popularity.slot * max(model.objects, 100)
            limit_events(steps, "popularity steps", "catalog.objects, or raise popularity.slot")


def limit_events(count: float, what: str, setting: str, limit: int = MAX_EVENTS) -> None:
    if count > limit:
        raise InputError(
            f"about {count:.3g} {what} pass the limit of {limit:.0e}: lower run.duration or {setting}"
        )


def load_workload(scenario: Scenario, read_before: "Trace | None" = None) -> Workload:
    """With `read_before`, a trace whose reads were drawn is not read again."""
    catalog, run = scenario.catalog, scenario.run
    duration, trace, keys, sizes = run.duration or DEFAULT_DURATION, None, None, None
    notes: tuple[str, ...] = ()
    if scenario.trace:
        from freshcdn.traces.demand import Demand
        from freshcdn.traces.trace import read_trace

        demand, redrawn = (
            Demand(catalog.request_rate, catalog.zipf, scenario.seed),
            read_before and read_before.redrawn,
        )
        trace = redrawn(demand) if redrawn else read_trace(scenario.trace, demand)
        duration = min(run.duration or math.inf, trace.duration)
        keys, sizes, notes, requests = trace.keys, trace.sizes, trace.notes, trace.request_rate
        updates = trace.update_rate if trace.has_writes else _update_law(catalog, len(keys))
        if not trace.requests:
            raise InputError("the trace has only changes, and catalog.request_rate = 0 draws no reads")
        if not trace.has_writes:
            touched = requests[updates > 0].sum() / requests.sum()
            notes += (f"The drawn updates touch keys that get {touched:.1%} of the reads.",)
        notes += ("Theory here is for Poisson traffic at the fitted rates, in steady state.",)
    elif catalog.rates:
        from freshcdn.traces.rates import read_rates

        rates = read_rates(catalog.rates)
        keys, sizes, notes = rates.keys, rates.sizes, rates.notes
        requests, updates = (rate * (rate >= NEGLIGIBLE) for rate in (rates.request_rate, rates.update_rate))
    else:
        _limit_copies(catalog.objects, scenario.edges.count)
        weights = np.arange(1.0, catalog.objects + 1) ** -catalog.zipf
        requests, updates = (
            catalog.request_rate * weights / weights.sum(),
            _update_law(catalog, catalog.objects),
        )
    objects, edges, popularity = len(requests), scenario.edges, scenario.popularity
    _limit_copies(objects, edges.count)
    if popularity:
        requests = requests * (popularity.stationary @ popularity.factors)
    notes += _surge_notes(scenario.surge, objects, duration)
    shares = np.array(edges.shares or [1.0] * edges.count)
    shares /= shares.sum()
    sizes = object_sizes(catalog, objects, sizes)
    capacity, capacity_bytes = capacities(edges, sizes)
    for shared in (requests, updates, shares, sizes):  # a plug-in must not change what the next policy sees
        shared.flags.writeable = False
    return Workload(
        model=Model(
            requests,
            updates,
            scenario.costs,
            scenario.link,
            shares,
            capacity,
            popularity,
            scenario.shield,
            capacity_bytes,
            sizes,
        ),
        seed=scenario.seed,
        duration=duration,
        sizes=sizes,
        warm=run.warm and trace is None,
        keys=keys,
        trace=trace,
        notes=notes,
        chain_seed=scenario.seed,
        chain_slot=min(max(20_000_000 // objects, 100), 4000) if popularity else 0,
        surges=scenario.surge,
    )


def _surge_notes(surges: Sequence[Surge], objects: int, duration: float) -> tuple[str, ...]:
    if not surges:
        return ()
    notes = ["Policies plan for the catalog's rates, and no formula gives their cost under a surge."]
    for index, surge in enumerate(surges):
        if surge.kind == "wave":
            if surge.period > duration:
                notes.append(f"The run covers {duration / surge.period:.1%} of the period of surge {index}.")
        elif surge.rank + surge.objects - 1 > objects:
            raise InputError(
                f"surge.{index}: its objects reach rank {surge.rank + surge.objects - 1:,}, "
                f"and the catalog has {objects:,}"
            )
        elif surge.at >= duration:
            notes.append(f"The run ends at {duration:g} s, before surge {index} arrives.")
        elif surge.duration < duration / 50:
            notes.append(
                f"Peaks are means over a hundredth of the run, which flattens the short surge {index}."
            )
    return tuple(notes)


def _limit_copies(objects: int, edges: int) -> None:
    if objects * edges > MAX_COPIES:
        raise InputError(
            f"catalog.objects × edges.count is {objects * edges:,}, past the limit of {MAX_COPIES:,}"
        )


def _update_law(catalog: Catalog, objects: int) -> Floats:
    ranks = np.arange(1.0, objects + 1)
    static = np.floor(ranks * catalog.static) > np.floor((ranks - 1) * catalog.static)
    return np.where(static, 0.0, catalog.update_rate * ranks**-catalog.update_zipf)
