"""What a sweep found, and its files."""

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

import freshcdn
from freshcdn.csv_cells import text_cell
from freshcdn.output import replacing, write_atomically
from freshcdn.results import ANSWERS, Row
from freshcdn.scenario import Scenario
from freshcdn.table import figure, new_table, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
METRICS = {
    "cost": "cost per model second",
    "transfer_cost": "transfer cost per model second",
    "age_cost": "age cost per model second",
    "mean_aov": "mean age of version",
    "hit_ratio": "hit ratio",
    "occupancy": "mean objects held on an edge",
    "weighted_aoi": "weighted age of information",
}
_COLUMNS = ("label", "answer", *METRICS, "cost_low", "cost_high", "edge_count", "kind", "valid", "notes")
_MARKS = {"approximation": "≈", "bound": "≥"}


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


class Sweep:
    """`rows` has a flat dict for each point, policy and answer, as in sweep.csv and as pandas takes them."""

    def __init__(
        self,
        scenario: Scenario,
        vary: dict[str, list[Any]],
        points: list[tuple[dict[str, Any], list[Row]]],
        metric: str | None,
        complete: bool,
        folder: Path | None,
    ) -> None:
        self.vary, self.folder = vary, folder
        self._scenario, self._complete = scenario, complete
        self.rows = [
            {**setting, **flat} for setting, rows in points for row in rows for flat in _flatten(row)
        ]
        slotted = any(row["weighted_aoi"] is not None for row in self.rows)
        self.metric = metric or ("weighted_aoi" if slotted else "cost")

    @property
    def valid(self) -> bool:
        """False if any measurement is marked not valid."""
        return all(row["valid"] is not False for row in self.rows)

    def plot(self) -> "Figure":
        """`metric` against the first varied key."""
        from freshcdn.sweeps.plot import draw_sweep

        return draw_sweep(self)

    def to_json(self) -> str:
        document = {
            "format": FORMAT,
            "version": freshcdn.__version__,
            "complete": self._complete,
            "scenario": self._scenario.model_dump(mode="json"),
            "vary": self.vary,
            "rows": self.rows,
        }
        return json.dumps(document, indent=1, allow_nan=False, default=str) + "\n"

    def save(self, folder: Path) -> None:
        from freshcdn.sweeps.plot import png

        with replacing(folder / "sweep.csv") as file:
            writer = csv.writer(file)
            for row in ([*self.vary, *_COLUMNS], *(row.values() for row in self.rows)):
                writer.writerow(map(_cell, row))
        write_atomically(folder / "sweep.json", self.to_json())
        write_atomically(folder / "sweep.png", png(self.plot()))

    def __repr__(self) -> str:
        lines: dict[tuple[str, ...], dict[str, str]] = {}
        notes: dict[str, None] = {}
        for row in self.rows:
            cells = lines.setdefault((*(value_text(row[key]) for key in self.vary), row["label"]), {})
            if row[self.metric] is not None:
                mark = _MARKS.get(row["kind"], "")
                cells[row["answer"]] = mark + figure(row[self.metric]) + "!" * (row["valid"] is False)
            if row["kind"] == "skipped" or row["valid"] is False:
                verdict = "not run" if row["kind"] == "skipped" else "not valid (!)"
                notes[f"{row['label']}: {verdict}: {row['notes']}"] = None
        answers = [answer for answer in ANSWERS if any(answer in cells for cells in lines.values())]
        table = new_table("", *[""] * len(self.vary), *answers)
        for column, title in zip(table.columns, [*self.vary, "policy"], strict=False):
            column.header, column.justify = plain(title), "left"
        for names, cells in lines.items():
            table.add_row(*map(plain, names), *(cells.get(answer, "-") for answer in answers))
        text = io.StringIO()
        console = Console(file=text, width=110, color_system=None, force_jupyter=False)
        console.print(METRICS[self.metric].capitalize(), table, *map(plain, notes), sep="\n")
        return text.getvalue().rstrip()


def _flatten(row: Row) -> Iterator[Row]:
    """A policy with no answer still gets a row, which says why."""
    names: list[str | None] = [name for name in ANSWERS if row[name]]
    for name in names or [None]:
        answer = row[name] if name else {}
        low, high = answer.get("cost_ci95") or (None, None)
        yield {
            "label": row["label"],
            "answer": name,
            **{metric: answer.get(metric) for metric in METRICS},
            "cost_low": low,
            "cost_high": high,
            "edge_count": row["edges"],
            "kind": "skipped" if row["skipped"] else answer.get("kind"),
            "valid": answer.get("valid"),
            "notes": row["skipped"] or " ".join(answer.get("problems") or row["notes"]),
        }


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return value_text(value) if isinstance(value, int | float) else text_cell(value_text(value))
