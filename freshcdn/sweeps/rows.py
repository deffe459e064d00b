"""A sweep's flat rows: one for each point, policy and answer."""

import json
from collections.abc import Iterator
from typing import Any

from freshcdn.results.records import ANSWERS, AnswerName, Figures, Row, Swept, look_up, marked

METRICS = {key: mark.title for key, mark in marked(Figures, Swept).items()}
COLUMNS = ("label", "answer", *METRICS, "cost_low", "cost_high", "edge_count", "kind", "valid", "notes")

FlatRow = dict[str, Any]
"""The varied keys, which the user chooses, and then the `COLUMNS`."""


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def flatten(row: Row) -> Iterator[FlatRow]:
    """A policy with no answer still gets a row, which says why."""
    names: list[AnswerName | None] = [name for name in ANSWERS if row[name]]
    for name in names or [None]:
        low, high = look_up(row, name, "cost_ci95") or (None, None)
        yield {
            "label": row["label"],
            "answer": name,
            **{metric: look_up(row, name, metric) for metric in METRICS},
            "cost_low": low,
            "cost_high": high,
            "edge_count": row["edges"],
            "kind": "skipped" if row["skipped"] else look_up(row, name, "kind"),
            "valid": look_up(row, name, "valid"),
            "notes": row["skipped"] or " ".join(look_up(row, name, "problems") or row["notes"]),
        }
