"""Which of a load's workers are still at work. Times are wall seconds."""

SILENT_SECONDS = 2.0
"""A worker reports four times as often. Those that stop further apart were not stopped together."""
LOST_SECONDS = 30.0


class Attendance:
    def __init__(self, workers: int, now: float) -> None:
        self._heard = [now] * workers
        self._done: set[int] = set()
        self._stopped: set[int] = set()

    def hear(self, worker: int, now: float) -> None:
        self._heard[worker] = now

    def leave(self, worker: int, *, done: bool) -> None:
        (self._done if done else self._stopped).add(worker)

    @property
    def all_done(self) -> bool:
        return len(self._done) == len(self._heard)

    @property
    def last_heard(self) -> float:
        return max(self._heard)

    def _silences(self, now: float) -> dict[int, float]:
        gone = self._done | self._stopped
        return {worker: now - heard for worker, heard in enumerate(self._heard) if worker not in gone}

    def over(self, now: float) -> bool:
        return all(silence > LOST_SECONDS for silence in self._silences(now).values())

    def absence(self, now: float) -> str | None:
        """Why a share of the schedule is not being sent."""
        of = f"of {len(self._heard)}"
        for worker in sorted(self._stopped):
            if self.last_heard - self._heard[worker] > SILENT_SECONDS or self._done:
                return f"Locust worker {worker + 1} {of} left early, and its share of the load was not sent"
        for worker, silence in self._silences(now).items():
            if silence > SILENT_SECONDS:
                return f"Locust worker {worker + 1} {of} went silent, and its share of the load was not sent"
        return None
