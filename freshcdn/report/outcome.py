"""One policy's part of the results, in which any answer or value may be null."""

from typing import Any

from freshcdn.report.wording import finite

SOURCES = ("theory", "simulated", "measured")


class Outcome:
    def __init__(self, policy: dict[str, Any]) -> None:
        self.label: str = policy["label"]
        self.skipped: str | None = policy.get("skipped")
        self.outside = policy.get("name") == "target"
        self.bound = bool(policy.get("bound"))
        self.notes: list[str] = policy.get("notes") or []
        self.objects: list[dict[str, Any]] = policy.get("objects") or []
        self.answers: dict[str, dict[str, Any]] = {name: policy[name] for name in SOURCES if policy.get(name)}

    def get(self, source: str | None, *path: str) -> Any:
        value: Any = self.answers.get(source or "")
        for key in path:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def number(self, source: str | None, *path: str) -> float | None:
        return finite(self.get(source, *path))

    @property
    def invalid(self) -> bool:
        return self.get("measured", "valid") is False

    def source_of(self, key: str) -> str | None:
        """The answer nearest to real sockets that has this value. A run that is not valid comes last."""
        order = ("simulated", "theory", "measured") if self.invalid else SOURCES[::-1]
        return next((source for source in order if self.get(source, key) is not None), None)

    def best(self, key: str) -> float | None:
        return self.number(self.source_of(key), key)

    def interval(self, source: str) -> tuple[float, float] | None:
        low, high = map(finite, self.get(source, "cost_ci95") or (None, None))
        return None if low is None or high is None else (low, high)
