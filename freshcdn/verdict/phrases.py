"""Pieces that the verdict's sentences share."""

import re
from collections.abc import Sequence

from freshcdn.results.records import AnswerName, Row

WHERE: dict[AnswerName, str] = {"measured": "on sockets", "simulated": "in simulation", "theory": "in theory"}
"""From the most real answer to the least."""


def printable(text: str) -> str:
    """With no control character to steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def listed(items: Sequence[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def names(rows: Sequence[Row]) -> str:
    return listed([row["label"] for row in rows])


def share(value: float) -> str:
    return f"{value:.1%}" if value >= 0.001 or value == 0 else "under 0.1%"


def seconds(value: float) -> str:
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def sentences(text: str | None) -> list[str]:
    """To be shown a line each: a policy's name starts a sentence without a capital."""
    return re.split(r"(?<=\.) ", text) if text else []
