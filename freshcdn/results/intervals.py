"""How far sampling noise may have moved a cost, or the gap between two costs."""

import math
from functools import cache

import numpy as np

from freshcdn._policies.interface.model import Floats
from freshcdn.results.records import Counted


def margin(answer: Counted, confidence: float = 0.95) -> float | None:
    """Half the width of the cost's interval. None where no interval holds, and 0 where nothing was drawn."""
    sampling = answer.get("sampling")
    if not sampling or sampling["method"] is None:
        return None
    return _margin(sampling["method"], answer["cost"], np.array(sampling["costs"]), confidence)


def gap_margin(first: Counted, second: Counted) -> float | None:
    """The same for `second − first`, of two policies that met the same requests and updates."""
    margins = [half for answer in (first, second) if (half := margin(answer)) is not None]
    if len(margins) < 2:
        return None
    method = first["sampling"]["method"]
    if method != second["sampling"]["method"]:
        return sum(margins)  # however they are correlated, a difference spreads no more than this
    costs = [np.array(answer["sampling"]["costs"]) for answer in (first, second)]
    count = min(map(len, costs))
    before, after = (
        each.reshape(count, -1).mean(1) if method == "batches" else each[:count] for each in costs
    )
    return _margin(method, second["cost"] - first["cost"], after - before, 0.95)


def _margin(method: str | None, value: float, samples: Floats, confidence: float) -> float:
    if method == "replay":
        return 0.0
    spread = student_t(len(samples) - 1, confidence) * float(samples.std(ddof=1))
    of_the_mean = spread / math.sqrt(len(samples))
    if method == "batches":
        return of_the_mean
    # One run is off by the spread of its replications. Costs are skewed, so an unlucky run can lie further
    # out than Student's t allows; its interval then reaches back to what the replications found.
    return max(spread, abs(value - float(samples.mean())) + of_the_mean)


@cache
def student_t(degrees: int, confidence: float) -> float:
    """The t that |T| stays under with this confidence, by bisection on θ = arctan(t/√degrees)."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _chance_within(degrees, middle) < confidence else (low, middle)
    return math.sqrt(degrees) * math.tan(high)


def _chance_within(degrees: int, angle: float) -> float:
    """The finite series of Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    odd, cosine, total = degrees % 2, math.cos(angle), 0.0
    term = cosine if odd else 1.0
    for power in range(odd, degrees - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * total) * 2 / math.pi if odd else math.sin(angle) * total


def interval(cost: float, half_width: float | None) -> list[float] | None:
    return None if half_width is None else [max(0.0, cost - half_width), cost + half_width]
