"""One policy's part of the results, in which any answer or value may be null."""

from typing import Any

from freshcdn.report.wording import finite
from freshcdn.results.records import ANSWERS, TARGET, AnswerName, FaultEffect, Row, look_up, source_of


class RowView:
    def __init__(self, row: Row) -> None:
        self._row = row
        self.label = row["label"]
        self.skipped = row.get("skipped")
        self.outside = row.get("name") == TARGET
        self.bound = bool(row.get("bound"))
        self.reference = bool(row.get("reference"))
        self.notes = row.get("notes") or []
        self.objects = row.get("objects") or []
        self.answers = [name for name in ANSWERS if row.get(name)]
        self.faults: list[FaultEffect] = self.get("measured", "faults") or []

    def get(self, source: AnswerName | None, key: str, *inner: str) -> Any:
        return look_up(self._row, source, key, *inner)

    def number(self, source: AnswerName | None, key: str, *inner: str) -> float | None:
        return finite(self.get(source, key, *inner))

    @property
    def invalid(self) -> bool:
        return self.get("measured", "valid") is False

    def source_of(self, key: str) -> AnswerName | None:
        return source_of(self._row, key)

    def best(self, key: str, *inner: str) -> float | None:
        return self.number(self.source_of(key), key, *inner)

    def interval(self, source: AnswerName) -> tuple[float, float] | None:
        low, high = map(finite, self.get(source, "cost_ci95") or (None, None))
        return None if low is None or high is None else (low, high)
