"""Chooses the samples that a cost's interval rests on, or finds how long a run would give some."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Model
from freshcdn.results.intervals import margin
from freshcdn.results.records import Counted, Sampling

_REPLICATIONS, _FEWEST_REPLICATIONS = 20, 5
_BUDGET = 1_000_000
"""The events that replications may take in all or, where nothing else holds, each."""
_MEMORIES_IN_A_BATCH = 3
_REMEMBERED = 0.85
"""The share of the age cost's variance that the memory covers."""
_FEWEST_EVENTS = 20
"""With fewer updates or fetches than this behind them, samples may all have missed what costs most."""
_DURATIONS = [times * 10.0**power for power in range(-8, 12) for times in (1, 2, 5)]


@dataclass(frozen=True)
class Cycles:
    """How each object's copies are renewed, roughly. Times are model seconds."""

    model: Model
    lifetime: Floats
    """From a fetch to the next miss."""
    memory: Floats
    """How long a copy can go on missing a version."""
    transfers: Floats | float = 0.0
    """The transfers that one update brings."""

    def _update_price(self) -> Floats:
        return self.model.costs.age * self.model.request_rate * self.memory / 2

    def shortest_batch(self) -> float:
        """Batches any shorter share their copies' ages, so they are not independent."""
        order = np.argsort(self.memory, kind="stable")
        variance = (self.model.update_rate * self._update_price() ** 2)[order].cumsum()
        memory = self.memory[order[variance.searchsorted(_REMEMBERED * variance[-1])]] if variance[-1] else 0
        if popularity := self.model.popularity:
            persistence = np.sort(np.linalg.eigvals(popularity.matrix).real)[:-1].max(initial=0)
            memory = max(memory, popularity.slot / max(1 - persistence, 1e-12))
        return _MEMORIES_IN_A_BATCH * float(memory)

    def shortest_span(self, negligible_cost: float) -> float:
        """The time in which enough updates and fetches fall, each counted by what it costs."""
        model, spans = self.model, [0.0]
        requests = np.where(self.lifetime < np.inf, model.request_rate, 0)
        for rate, price in (
            (model.update_rate, self._update_price() + model.costs.fetch * self.transfers),
            (requests / (1 + requests * self.lifetime.clip(max=1e100)), model.costs.fetch),
        ):
            if (cost := float((rate * price).sum())) > negligible_cost:
                spans.append(_FEWEST_EVENTS * float((rate * price**2).sum()) / cost / cost)
        return max(spans)


@dataclass(frozen=True)
class Replicator:
    events: Callable[[float], float]
    """The work of one replication of this duration."""
    costs: Callable[[int], list[float]]
    """Runs so many."""


def sample(
    answer: Counted, cycles: Cycles, replicator: Replicator | None = None, *, steady: bool
) -> Sampling:
    """Replications for a short run, and batches for a long one. Only `steady` traffic has batches alike."""
    duration, shortest_batch = answer["duration"], cycles.shortest_batch() if steady else np.inf

    def design(duration: float) -> tuple[int, int]:
        """How many replications, or else how many batches."""
        affordable = _BUDGET / max(replicator.events(duration), 1) if replicator else 0
        if affordable >= _REPLICATIONS:
            return _REPLICATIONS, 0
        batches = next((count for count in (20, 10) if duration / count >= shortest_batch), 0)
        return (0, batches) if batches or affordable < 1 else (max(int(affordable), _FEWEST_REPLICATIONS), 0)

    def span(duration: float) -> float:
        replications, batches = design(duration)
        return duration * (replications or bool(batches))

    replications, batches = design(duration)
    sampling = no_interval()
    if replicator and replications:
        sampling = Sampling(method="replications", costs=replicator.costs(replications), needed_duration=None)
    elif batches:
        series = np.add(answer["timeline"]["transfer_cost"], answer["timeline"]["age_cost"])
        costs = series.reshape(batches, -1).mean(axis=1).tolist()
        sampling = Sampling(method="batches", costs=costs, needed_duration=None)
    half_width = margin({**answer, "sampling": sampling})
    # A part of the cost well inside the interval may be missed. With no interval, guess one of 1%.
    shortest_span = cycles.shortest_span((answer["cost"] / 100 if half_width is None else half_width) / 4)
    if half_width is not None and span(duration) >= shortest_span:
        return sampling
    longer = (each for each in _DURATIONS if each > duration and 0 < span(each) >= shortest_span)
    return no_interval(next(longer, None))


def no_interval(needed_duration: float | None = None) -> Sampling:
    return Sampling(method=None, costs=[], needed_duration=needed_duration)
