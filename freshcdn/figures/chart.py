"""What a paper's file works with: a bench that answers scenarios, and the charts that it makes of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Floats
from freshcdn.results.records import AnswerName, Row, look_up
from freshcdn.scenario.file import BUNDLED, load_scenario
from freshcdn.sweeps.point import Point
from freshcdn.sweeps.pool import Pool

Overrides = Mapping[str, Any]


@dataclass(frozen=True)
class Curve:
    name: str
    x: ArrayLike
    y: ArrayLike
    simulated: ArrayLike | None = None


@dataclass(frozen=True)
class Chart:
    number: int
    """The figure's number in its paper."""
    title: str
    x_label: str
    y_label: str
    curves: list[Curve] = field(default_factory=list)
    log_x: bool = False


class Answers:
    def __init__(self, points: list[list[Row]]) -> None:
        self._points = [{row["label"]: row for row in rows} for rows in points]

    def __call__(self, label: str, metric: str = "cost", answer: AnswerName = "theory") -> Floats:
        """One figure from each point."""
        return np.array([look_up(point[label], answer, metric) for point in self._points])

    def edges(self, label: str) -> list[int]:
        return [point[label]["edges"] for point in self._points]


class Bench:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def sweep(
        self, bundled: str, fixed: Overrides, varied: Iterable[Overrides], simulate: bool = False
    ) -> Answers:
        source = BUNDLED / f"{bundled}.toml"
        points = [
            Point(str(setting), load_scenario(source, {**fixed, **setting}), simulate) for setting in varied
        ]
        answers = dict(self._pool.answers(points))
        return Answers([answers[position] for position in range(len(points))])


def each(key: str, values: Iterable[Any]) -> list[Overrides]:
    return [{key: value} for value in values]


def percent(part: Floats, whole: Floats) -> Floats:
    return np.divide(100 * part, whole, out=np.zeros(len(whole)), where=whole > 0)


def head_of_million(zipf: float, request_rate: float) -> tuple[dict[str, Any], float]:
    """The top 5,000 of a million objects, and the request rate of the rest.

    Hundreds of edges × a million objects is more than a plan may hold. Where the rest are never cached,
    fetching them is a constant to add.
    """
    weights = np.arange(1.0, 1_000_001) ** -zipf
    head = request_rate * weights[:5000].sum() / weights.sum()
    return {"catalog.objects": 5000, "catalog.zipf": zipf, "catalog.request_rate": head}, request_rate - head
