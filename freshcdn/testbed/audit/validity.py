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
    unreported: int = 0
    """Other clients' requests that an edge could not report."""
    absence: str | None = None
    """Why a part of the schedule was not sent."""
    drift: float = 0.0
    """The age cost of the updates that fall within hits' delays, which the model leaves out."""
    lost_signals: str | None = None
    """Why edges missed pushes or notifications, with no fault scheduled."""

    def judge(self, total_cost: float) -> tuple[bool, bool, list[str]]:
        """Whether the run is valid, whether lateness is why not, and all that went wrong, however little."""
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
            (
                self.unreported,
                0,
                f"edges out of the origin's reach left {self.unreported:,} requests unreported",
            ),
        ]
        problems = [text for count, _, text in findings if count]
        valid = all(count <= limit * self.requests for count, limit, _ in findings)
        late = max(self.lagging, self.late) > MAX_LATE * self.requests or drift > MAX_DRIFT
        if causes := [cause for cause in (self.absence, self.lost_signals) if cause]:
            return False, False, causes + problems
        if drift > MAX_DRIFT:
            problems.append(
                f"at this speed latency alone could move the cost by {drift:.0%}: lower run.speed"
            )
        return valid and not late, late and not self.corrupt, problems
