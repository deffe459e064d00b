"""Sets other clients' figures beside theory for the rate that they achieved, or says why not."""

from dataclasses import replace

import numpy as np

from freshcdn.results.intervals import interval, margin
from freshcdn.results.records import Measured, Row, Theory
from freshcdn.results.sampling import sample
from freshcdn.simulator.replications import cycles_of
from freshcdn.testbed.audit.clients import ClientsAudit
from freshcdn.testbed.audit.expectation import MOST_COPIES, Expectation, NoTheory, at_rates
from freshcdn.testbed.audit.validity import MAX_DRIFT
from freshcdn.testbed.jobs import OriginJob

_BATCHES = 20


class Comparison:
    def __init__(self, job: OriginJob) -> None:
        self._job, self._plan = job, job.deployment.plan
        self._expectation = Expectation(self._plan, job.document["policies"][0]["theory"])

    def theory(self, audit: ClientsAudit, measured: Measured) -> Theory:
        """Raises NoTheory. Traffic that fits the model also gets its intervals."""
        job, workload = self._job, self._job.workload
        if job.faults or workload.trace or workload.surges or workload.model.popularity:
            raise NoTheory("the scenario has faults, surges, a trace or changing popularity")
        if audit.published:
            raise NoTheory("versions were published by hand, beyond the scenario's update rates")
        if misfit := audit.traffic.misfit(measured["timeline"]["requests"]):
            raise NoTheory(misfit)
        if audit.drift_at_edge > MAX_DRIFT * measured["cost"] * measured["duration"]:
            raise NoTheory("at this speed the sockets' own delays move the cost, so lower run.speed")
        if self._plan.hold.size <= MOST_COPIES:
            self._add_intervals(audit, measured)
        return self._expectation.theory(audit.traffic.by_edge, measured["duration"])

    def _add_intervals(self, audit: ClientsAudit, measured: Measured) -> None:
        timeline, duration = measured["timeline"], measured["duration"]
        plan = replace(self._plan, model=at_rates(self._plan.model, audit.traffic.by_edge / duration))
        even = timeline.copy()
        even["transfer_cost"], even["age_cost"] = _evened(even["transfer_cost"]), _evened(even["age_cost"])
        cycles = cycles_of(plan, self._job.deployment.start)
        batched = measured.copy()
        batched["timeline"] = even
        sampling = measured["sampling"] = sample(batched, cycles, steady=True)
        measured["cost_ci95"] = interval(measured["cost"], margin(measured))
        if batches := len(sampling["costs"]):
            ages = np.reshape(_evened(timeline["mean_aov"]), (batches, -1)).mean(axis=1).tolist()
            batched["sampling"] = {**sampling, "costs": ages}
            measured["mean_aov_ci95"] = interval(measured["mean_aov"], margin(batched))


def _evened(series: list[float]) -> list[float]:
    """Over a number of bins that batches divide."""
    ends = np.linspace(0, len(series), _BATCHES + 1)
    totals = np.interp(ends, np.arange(len(series) + 1), np.cumsum([0, *series]))
    return (np.diff(totals) / np.diff(ends)).tolist()


def compared(row: Row) -> str:
    """The sentence for a row that has theory at the rate achieved."""
    theory, measured = row["theory"], row["measured"]
    assert theory and measured and theory["cost"] is not None
    rate = measured["achieved_rate"]
    said = f"At the {rate:,.0f} requests a second achieved, theory gives {theory['cost']:.4g}"
    if not (bounds := measured["cost_ci95"]):
        return f"{said}."
    where = "within" if bounds[0] <= theory["cost"] <= bounds[1] else "outside"
    return f"{said}: {where} the measured 95% interval, {bounds[0]:.4g} to {bounds[1]:.4g}."
