"""Numbers as the page shows them. Any of them may be missing."""

import math
from typing import Any

MISSING = "–"


def finite(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def figure(value: Any, digits: int = 4) -> str:
    if (number := finite(value)) is None:
        return MISSING
    if number == 0 or not 1e-4 <= abs(number) < 1e9:
        return f"{number:.{digits - 1}g}"
    return f"{number:,.{max(0, digits - 1 - math.floor(math.log10(abs(number))))}f}"


def count(value: Any) -> str:
    return MISSING if (number := finite(value)) is None else f"{number:,.0f}"


def percent(value: Any, sign: str = "") -> str:
    return MISSING if (number := finite(value)) is None else f"{number:{sign}z,.1%}".replace("-", "−")
