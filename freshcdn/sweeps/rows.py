"""A sweep's flat rows: one for each point, policy and answer."""

import json
from collections.abc import Iterator
from typing import Any

from freshcdn.results.records import ANSWERS, AnswerName, Counted, Row, Swept, look_up, marked

_PATHS = {
    f"{key}_{part}" if place else key: (f"{part} {mark.title}".strip(), (key, *filter(None, [part])))
    for key, mark in marked(Counted, Swept).items()
    for place, part in enumerate(mark.parts or [""])
}
"""Each metric's title, and the keys that lead to it in an answer."""
METRICS = {metric: title for metric, (title, _) in _PATHS.items()}
_RELEASED = (
    *("label", "answer", "cost", "transfer_cost", "age_cost", "mean_aov", "hit_ratio", "occupancy"),
    *("weighted_aoi", "cost_low", "cost_high", "edge_count", "kind", "valid", "notes"),
    *("stale_ratio", "stale_seconds", "stale_seconds_p99", "stale_seconds_max"),
    *("origin_load", "shield_load", "peak_origin_load"),
)
"""These keep their places, since a script may read the file by position."""
COLUMNS = (*_RELEASED, *(metric for metric in METRICS if metric not in _RELEASED))

FlatRow = dict[str, Any]
"""The varied keys, which the user chooses, and then the `COLUMNS`."""


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def flatten(row: Row) -> Iterator[FlatRow]:
    """A policy with no answer still gets a row, which says why."""
    names: list[AnswerName | None] = [name for name in ANSWERS if row[name]]
    for name in names or [None]:
        low, high = look_up(row, name, "cost_ci95") or (None, None)
        cells = {
            "label": row["label"],
            "answer": name,
            **{metric: look_up(row, name, *path) for metric, (_, path) in _PATHS.items()},
            "cost_low": low,
            "cost_high": high,
            "edge_count": row["edges"],
            "kind": "skipped" if row["skipped"] else look_up(row, name, "kind"),
            "valid": look_up(row, name, "valid"),
            "notes": row["skipped"] or " ".join(look_up(row, name, "problems") or row["notes"]),
        }
        yield {column: cells[column] for column in COLUMNS}
