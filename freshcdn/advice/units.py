"""Times and shares as an operator writes and reads them."""

import math
import re

from freshcdn.core.errors import InputError

MINUTE, HOUR, DAY, YEAR = 60, 3600, 86_400, 365 * 86_400

ROUND_LIFETIMES = (
    0,
    *(unit * count for unit in (1, MINUTE) for count in (1, 2, 3, 5, 10, 15, 20, 30, 45)),
    *(HOUR * count for count in (1, 2, 3, 4, 6, 8, 12, 16)),
    *(DAY * count for count in (1, 2, 3, 5, 7, 10, 14, 21, 30, 45, 60, 90, 180, 365)),
)

_UNITS = {
    word: size
    for size, words in {
        1: "s sec secs second seconds",
        MINUTE: "m min mins minute minutes",
        HOUR: "h hr hour hours",
        DAY: "d day days",
        7 * DAY: "w week weeks",
        YEAR: "y year years",
    }.items()
    for word in words.split()
}


def parse_seconds(given: str | float, flag: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([a-z]*)", str(given).strip().lower())
    if not found or (unit := _UNITS.get(found[2] or "s")) is None:
        raise InputError(f"{flag}: {given!r} is not a time; write one like 90, 30s, 5m, 2h or 7d")
    if (seconds := float(found[1]) * unit) > 2**31:
        raise InputError(f"{flag}: {given!r} is longer than HTTP's limit of 68 years")
    return seconds


def parse_share(given: str | float, flag: str) -> float:
    text = str(given).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    # A bare 1 is more likely meant as 1% than as everything.
    if not (0 <= number <= 100 if text.endswith("%") else 0 <= number < 1):
        raise InputError(f"{flag}: {given!r} is not a share; write one like 1% or 0.01")
    return number / 100 if text.endswith("%") else number


def lifetime(seconds: int) -> str:
    """Exactly, in the largest unit that divides it."""
    if seconds == 0:
        return "none"
    for size, name in ((DAY, "day" if seconds == DAY else "days"), (HOUR, "h"), (MINUTE, "min")):
        if seconds % size == 0:
            return f"{seconds // size:,} {name}"
    return f"{seconds:,} s"


def about(seconds: float) -> str:
    """To two or three digits."""
    units = ((YEAR, "years"), (DAY, "days"), (HOUR, "h"), (MINUTE, "min"))
    size, name = next(((size, name) for size, name in units if seconds >= 1.95 * size), (1, "s"))
    number = seconds / size
    return f"{number:,.0f} {name}" if number >= 10 else f"{number:.2g} {name}"


def share(value: float | None) -> str:
    """With more decimals for a small one, and never 0% or 100% for what is not."""
    if value is None:
        return "-"
    if value in (0, 1):
        return f"{value:.0%}"
    if value < 0.00001 or value > 0.999:
        return "<0.001%" if value < 0.5 else ">99.9%"
    return f"{value:.{3 if value < 0.0005 else 2 if value < 0.02 else 1}%}"


def given_share(value: float) -> str:
    return f"{100 * value:g}%"
