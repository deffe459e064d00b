"""What a sweep found, and its files."""

import csv
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freshcdn.report.csv_cells import text_cell
from freshcdn.report.table import as_text, figure, marked_figure, new_table, plain
from freshcdn.results.output import replacing, write_atomically
from freshcdn.results.records import ANSWERS, Row
from freshcdn.scenario.settings import Scenario
from freshcdn.sweeps.rows import COLUMNS, METRICS, FlatRow, flatten, value_text
from freshcdn.sweeps.seeds import over_seeds
from freshcdn.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


class Sweep:
    """`rows` has a flat dict for each point, policy and answer, as in sweep.csv and as pandas takes them.

    In a sweep over several seeds they are means, and `by_seed` has each run's own, as in sweep-by-seed.csv.
    """

    def __init__(
        self,
        scenario: Scenario,
        vary: dict[str, list[Any]],
        points: list[tuple[dict[str, Any], list[Row]]],
        metric: str | None,
        complete: bool,
        folder: Path | None,
        seeds: int = 1,
    ) -> None:
        self.vary, self.folder = vary, folder
        self._scenario, self._complete = scenario, complete
        self.rows = [{**setting, **flat} for setting, rows in points for row in rows for flat in flatten(row)]
        self._seeds, self.by_seed = seeds, self.rows if seeds > 1 else []
        if seeds > 1:
            self.rows = over_seeds(self.by_seed, list(vary))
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
            **({"seeds": self._seeds, "by_seed": self.by_seed} if self.by_seed else {}),
        }
        return json.dumps(document, indent=1, allow_nan=False, default=str) + "\n"

    def save(self, folder: Path) -> None:
        from freshcdn.sweeps.plot import png

        _write_csv(folder / "sweep.csv", [*self.vary, *COLUMNS], self.rows)
        if self.by_seed:
            _write_csv(folder / "sweep-by-seed.csv", [*self.vary, "seed", *COLUMNS], self.by_seed)
        write_atomically(folder / "sweep.json", self.to_json())
        write_atomically(folder / "sweep.png", png(self.plot()))

    def __repr__(self) -> str:
        lines: dict[tuple[str, ...], dict[str, str]] = {}
        notes: dict[str, None] = {}
        for row in self.rows:
            cells = lines.setdefault((*(value_text(row[key]) for key in self.vary), row["label"]), {})
            if row[self.metric] is not None:
                cells[row["answer"]] = marked_figure(row[self.metric], row["kind"], row["valid"])
                if self.by_seed and self.metric == "cost" and row["cost_high"] is not None:
                    cells[row["answer"]] += f" ±{figure(row['cost_high'] - row['cost'], 2)}"
            if row["kind"] == "skipped" or row["valid"] is False:
                verdict = "not run" if row["kind"] == "skipped" else "not valid (!)"
                notes[f"{row['label']}: {verdict}: {row['notes']}"] = None
        answers = [answer for answer in ANSWERS if any(answer in cells for cells in lines.values())]
        table = new_table("", *[""] * len(self.vary), *answers)
        for column, title in zip(table.columns, [*self.vary, "policy"], strict=False):
            column.header, column.justify = plain(title), "left"
        for names, cells in lines.items():
            table.add_row(*map(plain, names), *(cells.get(answer, "-") for answer in answers))
        title = METRICS[self.metric].capitalize() + f", the mean of {self._seeds:,} seeds" * bool(
            self.by_seed
        )
        parts = title, table, *map(plain, notes)
        return as_text(lambda console: console.print(*parts, sep="\n"), width=110).rstrip()


def _write_csv(path: Path, header: list[str], rows: list[FlatRow]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file)
        for row in (header, *(row.values() for row in rows)):
            writer.writerow(map(_cell, row))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return value_text(value) if isinstance(value, int | float) else text_cell(value_text(value))
