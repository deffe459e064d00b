"""What a sweep found, and its files."""

import csv
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freshcdn.report.csv_cells import text_cell
from freshcdn.report.table import as_text, marked_figure, new_table, plain
from freshcdn.results.output import replacing, write_atomically
from freshcdn.results.records import ANSWERS, Row
from freshcdn.scenario.settings import Scenario
from freshcdn.sweeps.rows import COLUMNS, METRICS, flatten, value_text
from freshcdn.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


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
        self.rows = [{**setting, **flat} for setting, rows in points for row in rows for flat in flatten(row)]
        slotted = any(row["weighted_aoi"] is not None for row in self.rows)
        self.metric = metric or ("weighted_aoi" if slotted else "cost")

    @property
    def valid(self) -> bool:
        """False if any measurement is marked not valid."""
        return all(row["valid"] is not False for row in self.rows)

    def plot(self) -> "Figure":
        """`metric` against the first varied key."""
        from freshcdn.sweeps.plot import draw_sweep  # Matplotlib is slow to load

        return draw_sweep(self.vary, self.rows, self.metric)

    def to_json(self) -> str:
        document = {
            "format": FORMAT,
            "version": VERSION,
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
            for row in ([*self.vary, *COLUMNS], *(row.values() for row in self.rows)):
                writer.writerow(map(_cell, row))
        write_atomically(folder / "sweep.json", self.to_json())
        write_atomically(folder / "sweep.png", png(self.plot()))

    def __repr__(self) -> str:
        lines: dict[tuple[str, ...], dict[str, str]] = {}
        notes: dict[str, None] = {}
        for row in self.rows:
            cells = lines.setdefault((*(value_text(row[key]) for key in self.vary), row["label"]), {})
            if row[self.metric] is not None:
                cells[row["answer"]] = marked_figure(row[self.metric], row["kind"], row["valid"])
            if row["kind"] == "skipped" or row["valid"] is False:
                verdict = "not run" if row["kind"] == "skipped" else "not valid (!)"
                notes[f"{row['label']}: {verdict}: {row['notes']}"] = None
        answers = [answer for answer in ANSWERS if any(answer in cells for cells in lines.values())]
        table = new_table("", *[""] * len(self.vary), *answers)
        for column, title in zip(table.columns, [*self.vary, "policy"], strict=False):
            column.header, column.justify = plain(title), "left"
        for names, cells in lines.items():
            table.add_row(*map(plain, names), *(cells.get(answer, "-") for answer in answers))
        parts = METRICS[self.metric].capitalize(), table, *map(plain, notes)
        return as_text(lambda console: console.print(*parts, sep="\n"), width=110).rstrip()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return value_text(value) if isinstance(value, int | float) else text_cell(value_text(value))
