"""The `measured` answer: what clients received, joined with the origin's log and its count of transfers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from freshcdn._loadgen.protocol import FIRST_ERROR, Outcome
from freshcdn._origin.transfer import Transfer
from freshcdn._origin.updates import UpdateLog
from freshcdn._policies.interface.model import Bools, Floats, Model
from freshcdn.results import tally
from freshcdn.results.histogram import Durations
from freshcdn.results.records import Measured
from freshcdn.results.tally import Tally
from freshcdn.testbed.audit.validity import LATE_SECONDS, Evidence


class Audit:
    """Scores the model times from `begin`, for `duration` or, with None, for ever.

    Errors and delays within the `excused` windows are what a scheduled fault is meant to show.
    """

    def __init__(
        self,
        model: Model,
        log: UpdateLog,
        speed: float,
        begin: float,
        duration: float | None,
        excused: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._model, self._log, self._speed, self._excused = model, log, speed, excused
        self.begin, self._duration = begin, duration or math.inf
        self.tally = Tally(model, duration or 10 * speed)
        self.evidence = Evidence()
        self.closed = False
        self._outcomes = np.zeros(len(Outcome), np.int64)
        self._latency, self._lag = Durations(), Durations()
        self._last_sent = 0.0
        self._occupancy: dict[int, tuple[int, int, int]] = {}
        self._peak_occupancy = 0
        self.clock_offsets: dict[str, float] = {}

    def elapsed(self, now: float) -> float:
        return min(max(now - self.begin, 0.0), self._duration)

    def transfer(self, kind: Transfer, number: int, now: float) -> None:
        time = now - self.begin
        # A fetch after the end is still owed to a request from before it.
        overdue = time >= self._duration and kind not in (Transfer.FETCH, Transfer.LOST)
        if time < 0 or overdue or self.closed:
            return
        self._reach(time)
        column = tally.COLUMN[kind]
        self.tally.counts[min(int(time / self.tally.width), tally.BINS - 1), column] += 1
        self.tally.overdue[column] += time >= self._duration
        self.tally.object_cost[number] += self.tally.prices[column]

    def _reach(self, time: float) -> None:
        if self._duration == math.inf:
            self.tally.stretch(time)

    def edge_status(self, status: dict[str, Any], now: float) -> None:
        self.clock_offsets[status["name"]] = status["clock_offset"]
        if self.closed or now - self.begin > self._duration:
            return
        self._peak_occupancy = max(self._peak_occupancy, status["peak_occupancy"])
        for edge, copies in status["occupancy"].items():
            total, samples, _ = self._occupancy.get(edge, (0, 0, 0)) if now > self.begin else (0, 0, 0)
            self._occupancy[edge] = total + copies, samples + 1, copies

    def observe(self, observations: np.ndarray) -> None:
        seen = observations[observations["due"] >= self.begin]
        if not len(seen):
            return
        time, numbers, outcome = seen["due"] - self.begin, seen["number"], seen["outcome"]
        sent = seen["due"] + seen["lag"] * self._speed
        answered = outcome < FIRST_ERROR
        published = [self._log.version(*pair) for pair in zip(numbers.tolist(), sent.tolist(), strict=True)]
        ages = np.where(answered, np.maximum(published - seen["version"], 0), 0)
        # To the model, a request that joins a fetch with no wait on the link came just after it.
        joined = (outcome == Outcome.COLLAPSED) & (seen["waited"] == 0)
        hits = joined | np.isin(outcome, (Outcome.HIT, Outcome.REFRESHING))
        edge_fetches = np.isin(outcome, (Outcome.MISS, Outcome.SHIELD_HIT, Outcome.REFRESHING))
        stale_seconds = self._stale_seconds(seen, sent, ages > 0)

        self._reach(time.max())
        bins = np.minimum(time / self.tally.width, tally.BINS - 1).astype(np.int64)
        for column, amounts in {
            tally.REQUESTS: answered,
            tally.HITS: hits,
            tally.SHIELD_HITS: outcome == Outcome.SHIELD_HIT,
            tally.COLUMN[Transfer.SHIELD]: edge_fetches & (self._model.shield is not None),
            tally.STALE: ages > 0,
            tally.STALE_SECONDS: stale_seconds,
            tally.LATENCY: seen["latency"] * answered,
            tally.AOV: ages,
            tally.WAITED: seen["waited"],
            tally.ERRORS: ~answered,
        }.items():
            self.tally.counts[:, column] += np.bincount(bins, amounts, tally.BINS)
            np.add.at(self.tally.object_cost, numbers, amounts * self.tally.prices[column])
        np.add.at(self.tally.ages, tally.AGE_BOUNDS.searchsorted(ages[answered]), 1)
        self._outcomes += np.bincount(outcome, minlength=len(Outcome))
        self._latency.add(seen["latency"][answered])
        self._lag.add(seen["lag"])
        self._last_sent = max(self._last_sent, float(sent.max()) - self.begin)
        self._weigh(seen, answered, (outcome != Outcome.MISS) & answered)

    def _stale_seconds(self, seen: np.ndarray, sent: Floats, stale: Bools) -> Floats:
        """Since the version after the one served was published."""
        pairs = zip(seen["number"][stale].tolist(), seen["version"][stale].tolist(), strict=True)
        outdated = [self._log.last_modified(number, version + 1) or 0.0 for number, version in pairs]
        seconds = np.zeros(len(seen))
        seconds[stale] = np.maximum(sent[stale] - outdated, 0)
        self.tally.staleness.add(seconds[stale])
        return seconds

    def _weigh(self, seen: np.ndarray, answered: np.ndarray, from_copy: np.ndarray) -> None:
        judged = np.ones(len(seen), bool)
        for start, end in self._excused:
            judged &= (seen["due"] + seen["latency"] * self._speed < start) | (seen["due"] >= end)
        delay = np.maximum(seen["latency"] - seen["waited"] / self._speed, 0)
        drift = delay * self._speed * self._model.update_rate[seen["number"]] * self._model.costs.age
        evidence = self.evidence
        evidence.requests += len(seen)
        evidence.errors += int((judged & ~answered).sum())
        evidence.corrupt += int((seen["outcome"] == Outcome.CORRUPT).sum())
        evidence.regressions += int(seen["regressed"].sum())
        evidence.late += int((judged & answered & (delay > LATE_SECONDS)).sum())
        evidence.lagging += int((judged & (seen["lag"] > LATE_SECONDS)).sum())
        evidence.drift += float(drift[judged & from_copy].sum())

    def answer(self, now: float) -> Measured:
        elapsed = self.elapsed(now)
        self._reach(elapsed)
        answer = self.tally.answer(elapsed)
        if self._outcomes[Outcome.UNLABELLED]:  # the cache does not say, but the origin knows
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
        valid, problems = self.evidence.judge(answer["cost"] * elapsed)
        edges = self._occupancy.values()
        return {
            **answer,
            "occupancy": float(np.mean([total / samples for total, samples, _ in edges])) if edges else None,
            "final_occupancy": float(np.mean([copies for _, _, copies in edges])) if edges else None,
            "peak_occupancy": self._peak_occupancy if edges and self._model.capacity is not None else None,
            "errors": int(self._outcomes[FIRST_ERROR:].sum()),
            "regressions": self.evidence.regressions,
            "outcomes": {outcome.name.lower(): int(self._outcomes[outcome]) for outcome in Outcome},
            "valid": valid,
            "problems": problems,
            "achieved_rate": answer["requests"] * self._speed / (max(elapsed, self._last_sent) or math.inf),
            "latency_ms": self._latency.percentiles_ms(),
            "lag_ms": self._lag.percentiles_ms(),
            "latency_seconds": self._latency.buckets(),
            "lag_seconds": self._lag.buckets(),
            "clock_offsets_ms": {name: offset * 1000 for name, offset in self.clock_offsets.items()},
            "faults": [],
            "agrees": None,
        }
