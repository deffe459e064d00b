"""The `measured` answer: what clients received, joined with the origin's log and its count of transfers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from freshcdn._origin.transfer import Transfer
from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn.core.observations import FIRST_ERROR, Observed
from freshcdn.results import tally
from freshcdn.results.histogram import Durations
from freshcdn.results.records import Measured
from freshcdn.results.tally import Tally
from freshcdn.testbed.audit.scoring import Scored
from freshcdn.testbed.audit.validity import LATE_SECONDS, Evidence

OWED_TO_A_REQUEST = Transfer.FETCH, Transfer.LOST


class Audit:
    """Scores the model times from `begin`, for `duration` or, with None, for ever.

    Errors and delays within the `excused` windows are what a scheduled fault is meant to show.
    """

    def __init__(
        self,
        model: Model,
        speed: float,
        begin: float,
        duration: float | None,
        excused: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._model, self.speed, self._excused = model, speed, excused
        self.begin, self._duration = begin, duration or math.inf
        self._open_ended = duration is None
        self.tally = Tally(model, duration or 10 * speed)
        self.evidence = Evidence()
        self.closed = self.cut_short = False
        self.at_edge = self.published = 0
        """Requests that edges reported, and versions published by hand."""
        self.drift_at_edge = 0.0
        self._outcomes = np.zeros(len(Observed), np.int64)
        self._latency, self._lag = Durations(), Durations()
        self._last_sent = 0.0
        self._occupancy: dict[int, tuple[int, int, int]] = {}
        self._peak_occupancy = 0
        self.clock_offsets: dict[str, float] = {}

    def elapsed(self, now: float) -> float:
        return min(max(now - self.begin, 0.0), self._duration)

    def stop(self, now: float) -> None:
        """End before the duration is up."""
        self.closed, self.cut_short, self._duration = True, True, self.elapsed(now)

    def transfer(self, kind: Transfer, number: int, now: float) -> None:
        time = now - self.begin
        # A fetch after the end is still owed to a request from before it.
        overdue = time >= self._duration and kind not in OWED_TO_A_REQUEST
        if time < 0 or overdue or self.closed:
            return
        self._reach(time)
        column = tally.COLUMN[kind]
        self.tally.counts[min(int(time / self.tally.width), tally.BINS - 1), column] += 1
        self.tally.overdue[column] += time >= self._duration
        self.tally.object_cost[number] += self.tally.prices[column]

    def _reach(self, time: float) -> None:
        if self._open_ended:
            self.tally.stretch(time)

    def edge_status(self, status: dict[str, Any], now: float) -> None:
        self.clock_offsets[status["name"]] = status["clock_offset"]
        if self.closed or now - self.begin > self._duration:
            return
        self._peak_occupancy = max(self._peak_occupancy, status["peak_occupancy"])
        for edge, copies in status["occupancy"].items():
            total, samples, _ = self._occupancy.get(edge, (0, 0, 0)) if now > self.begin else (0, 0, 0)
            self._occupancy[edge] = total + copies, samples + 1, copies

    def _scored_times(self, scored: Scored) -> Floats:
        return scored.seen["due"] - self.begin

    def observe(self, scored: Scored) -> None:
        due = scored.seen["due"] - self.begin
        scored = scored.only((due >= 0) & (due <= self._duration if scored.at_edge else True))
        seen, sent, ages, stale_seconds, at_edge = scored
        if not len(seen):
            return
        time, numbers, outcome = self._scored_times(scored), seen["number"], seen["outcome"]
        answered, sizes = outcome < FIRST_ERROR, self._model.sizes[numbers]
        # To the model, a request that joins a fetch with no wait on the link came just after it.
        joined = (outcome == Observed.COLLAPSED) & (seen["waited"] == 0)
        hits = joined | np.isin(outcome, (Observed.HIT, Observed.REFRESHING))
        edge_fetches = np.isin(outcome, (Observed.MISS, Observed.SHIELD_HIT, Observed.REFRESHING))

        self._reach(time.max())
        bins = np.minimum(time / self.tally.width, tally.BINS - 1).astype(np.int64)
        for column, amounts in {
            tally.REQUESTS: answered,
            tally.HITS: hits,
            tally.SHIELD_HITS: outcome == Observed.SHIELD_HIT,
            tally.COLUMN[Transfer.SHIELD]: edge_fetches & (self._model.shield is not None),
            tally.STALE: ages > 0,
            tally.STALE_SECONDS: stale_seconds,
            tally.LATENCY: seen["latency"] * answered,
            tally.AOV: ages,
            tally.WAITED: seen["waited"],
            tally.BYTES: sizes * answered,
            tally.HIT_BYTES: sizes * hits,
            tally.ERRORS: ~answered,
        }.items():
            if not amounts.any():
                continue
            self.tally.counts[:, column] += np.bincount(bins, amounts, tally.BINS)
            if price := self.tally.prices[column]:
                np.add.at(self.tally.object_cost, numbers, amounts * price)
        np.add.at(self.tally.ages, tally.AGE_BOUNDS.searchsorted(ages[answered]), 1)
        self._outcomes += np.bincount(outcome, minlength=len(Observed))
        self._latency.add(seen["latency"][answered])
        self.tally.staleness.add(stale_seconds[ages > 0])
        delay = np.maximum(seen["latency"] - seen["waited"] / self.speed, 0)
        if at_edge and edge_fetches.any():  # a hit has no delay there, but a late fetch made its copy fresher
            delay = np.maximum(delay, delay[edge_fetches].mean())
        drift = delay * self.speed * self._model.update_rate[numbers] * self._model.costs.age
        drift *= answered & (outcome != Observed.MISS)
        if at_edge:  # no schedule, so nothing is late
            self.drift_at_edge += float(drift.sum())
            self.at_edge += len(seen)
            self.evidence.requests += len(seen)
            self.evidence.errors += int((self._judged(seen) & ~answered).sum())
        else:
            self._lag.add(seen["lag"])
            self._last_sent = max(self._last_sent, float(sent.max()) - self.begin)
            self._weigh(seen, answered, delay, drift)

    def _judged(self, seen: np.ndarray) -> Bools:
        judged = np.ones(len(seen), bool)
        for start, end in self._excused:
            judged &= (seen["due"] + seen["latency"] * self.speed < start) | (seen["due"] >= end)
        return judged

    def _weigh(self, seen: np.ndarray, answered: Bools, delay: Floats, drift: Floats) -> None:
        judged = self._judged(seen)
        evidence = self.evidence
        evidence.requests += len(seen)
        evidence.errors += int((judged & ~answered).sum())
        evidence.corrupt += int((seen["outcome"] == Observed.CORRUPT).sum())
        evidence.regressions += int(seen["regressed"].sum())
        evidence.late += int((judged & answered & (delay > LATE_SECONDS)).sum())
        evidence.lagging += int((judged & (seen["lag"] > LATE_SECONDS)).sum())
        evidence.drift += float(drift[judged].sum())

    def answer(self, now: float) -> Measured:
        elapsed = self.elapsed(now)
        self._reach(elapsed)
        answer = self.tally.answer(elapsed)
        if self._outcomes[Observed.UNLABELLED]:  # the cache does not say, but the origin knows
            answer["hits"] = max(answer["requests"] - answer["fetches"], 0)
            answer["hit_ratio"] = answer["hits"] / answer["requests"]
            answer["tiers"] = {
                "edge": answer["hits"],
                "shield": 0,
                "origin": answer["requests"] - answer["hits"],
            }
        whole = self.tally.counts[: len(answer["timeline"]["requests"])]
        latency = whole[:, tally.LATENCY] / np.maximum(whole[:, tally.REQUESTS], 1)
        answer["timeline"]["latency_ms"] = (latency * 1000).round(4).tolist()
        valid, late, problems = self.evidence.judge(answer["cost"] * elapsed)
        edges = self._occupancy.values()
        return {
            **answer,
            "occupancy": float(np.mean([total / samples for total, samples, _ in edges])) if edges else None,
            "final_occupancy": float(np.mean([copies for _, _, copies in edges])) if edges else None,
            "peak_occupancy": self._peak_occupancy if edges and self._model.limited else None,
            "errors": int(self._outcomes[FIRST_ERROR:].sum()),
            "regressions": self.evidence.regressions,
            "outcomes": {outcome.name.lower(): int(self._outcomes[outcome]) for outcome in Observed},
            "valid": valid,
            "late": late,
            "problems": problems,
            "at_edge": self.at_edge,
            "speed": self.speed,
            "achieved_rate": answer["requests"] * self.speed / (max(elapsed, self._last_sent) or math.inf),
            "latency_ms": self._latency.percentiles_ms(),
            "lag_ms": self._lag.percentiles_ms(),
            "latency_seconds": self._latency.buckets(),
            "lag_seconds": self._lag.buckets(),
            "clock_offsets_ms": {name: offset * 1000 for name, offset in self.clock_offsets.items()},
            "faults": [],
            "agrees": None,
        }
