"""Decides whether a measurement can be trusted."""

from dataclasses import dataclass

from freshcdn.verdict.ranking import MAX_ERRORS

LATE_SECONDS = 0.1
MAX_LATE = 0.02
"""The share of late requests. Each may be scored wrongly, and 2% is the agreement that we claim."""
MAX_DRIFT = 0.05


@dataclass
class Evidence:
    requests: int = 0
    errors: int = 0
    corrupt: int = 0
    regressions: int = 0
    late: int = 0
    lagging: int = 0
    unaccounted: int = 0
    """Requests dealt to workers, minus those reported."""
    drift: float = 0.0
    """The age cost of the updates that fall within hits' delays, which the model leaves out."""
    lost_signals: str | None = None
    """Why edges missed pushes or notifications, with no fault scheduled."""

    def judge(self, total_cost: float) -> tuple[bool, list[str]]:
        """Whether the run is valid, and what went wrong, even if too little to matter."""
        of, slow = f"of {self.requests:,}", f"over {LATE_SECONDS * 1000:.0f} ms"
        drift = self.drift / total_cost if total_cost else 0.0
        findings = [
            (self.errors, MAX_ERRORS, f"{self.errors:,} {of} requests failed"),
            (self.corrupt, 0, f"{self.corrupt:,} responses were cut off or of the wrong object"),
            (self.regressions, 1, f"{self.regressions:,} responses were older than one served before"),
            (self.lagging, MAX_LATE, f"the generator sent {self.lagging:,} {of} requests {slow} late"),
            (self.late, MAX_LATE, f"{self.late:,} {of} responses came {slow} after their scheduled time"),
            (max(self.unaccounted, 0), 0, f"the generator never sent {self.unaccounted:,} requests or more"),
            (max(-self.unaccounted, 0), 0, f"{-self.unaccounted:,} requests were reported twice"),
        ]
        problems = [text for count, _, text in findings if count]
        valid = all(count <= limit * self.requests for count, limit, _ in findings)
        if self.lost_signals:
            return False, [self.lost_signals, *problems]
        if drift > MAX_DRIFT:
            problems.append(
                f"at this speed latency alone could move the cost by {drift:.0%}: lower run.speed"
            )
        return valid and drift <= MAX_DRIFT, problems
