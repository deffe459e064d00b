"""What the user asks of `advise`, checked before any log is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from freshcdn._proxy.routes import Rule, load_rules
from freshcdn.advice.routes.grouping import MOST_RULES
from freshcdn.advice.units import parse_seconds, parse_share
from freshcdn.core.errors import InputError

Time = str | float
ByRoute = Time | Mapping[str, Time] | Sequence[str]
"""A time for all routes, times by route, or texts such as `/api/*=5m`."""


@dataclass(frozen=True)
class Question:
    target: float
    max_stale: int | None
    stated: dict[str, float]
    """Changes a second of each URL, by route."""
    today: Sequence[Rule]


def parse_question(
    stale: str | float, max_stale: Time | None, changes_every: ByRoute, today: ByRoute | Path
) -> Question:
    stated = {route: _rate(time) for route, time in _by_route(changes_every, "--changes-every").items()}
    if len(stated) >= MOST_RULES:
        raise InputError(f"--changes-every takes at most {MOST_RULES - 1} routes")
    cap = None if max_stale is None else math.floor(parse_seconds(max_stale, "--max-stale"))
    return Question(parse_share(stale, "--stale"), cap, stated, _current_rules(today))


def _rate(interval: Time) -> float:
    if str(interval).strip().lower() == "never":
        return 0
    if not (seconds := parse_seconds(interval, "--changes-every")):
        raise InputError("--changes-every: the time between two changes must be above 0")
    return 1 / seconds


def _current_rules(today: ByRoute | Path) -> Sequence[Rule]:
    only = today[0] if isinstance(today, list | tuple) and len(today) == 1 else today
    if isinstance(only, Path) or (isinstance(only, str) and only.lower().endswith(".json")):
        return load_rules(only)
    assert not isinstance(today, Path)
    return [
        Rule(match=route, max_age=round(parse_seconds(time, "--today")))
        for route, time in _by_route(today, "--today").items()
    ]


def _by_route(given: ByRoute, flag: str) -> dict[str, Time]:
    """In the given order, but with `*` last, where it hides no other."""
    if isinstance(given, Mapping):
        times = dict(given)
    else:
        texts = [given] if isinstance(given, str | int | float) else given
        times = {route or "*": time for route, _, time in (str(text).rpartition("=") for text in texts)}
    for route in times:
        if not (route and route.isprintable() and len(route) <= 1000):
            raise InputError(f"{flag}: {route[:100]!r} is not a route; write one like '/api/*=5m'")
    return dict(sorted(times.items(), key=lambda item: item[0] == "*"))
