"""Results as users hold them, and their files."""

import json
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, cast

from freshcdn.core.errors import InputError, unknown
from freshcdn.report.table import results_text
from freshcdn.results.output import write_atomically
from freshcdn.results.records import FORMAT, Document, Row, shown_rows


class Results:
    """A run's `results.json`. `results["pull"]["measured"]["cost"]` reads one figure."""

    def __init__(self, document: Mapping[str, Any], folder: Path | None = None) -> None:
        self._document = cast(Document, document)
        self.folder = folder
        """Where the files went, if any were written."""

    @property
    def policies(self) -> list[Row]:
        return self._document["policies"]

    @property
    def verdict(self) -> str:
        return self._document.get("verdict", "")

    @property
    def valid(self) -> bool:
        """False if any measurement is marked not valid."""
        return all(measured["valid"] for row in self.policies if (measured := row.get("measured")))

    def __getitem__(self, label: str) -> Row:
        rows = {row["label"]: row for row in shown_rows(self._document)}
        if label not in rows:
            raise KeyError(unknown("label", str(label), rows))
        return rows[label]

    def to_dict(self) -> Document:
        return deepcopy(self._document)

    def to_json(self) -> str:
        return json.dumps(self._document, indent=1, allow_nan=False) + "\n"

    def __repr__(self) -> str:
        return results_text(self._document)


def load_results(path: str | Path) -> Results:
    """Open a `results.json`, or the folder that holds one."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{file} is not a freshcdn results file: it has no format")
    if document["format"] != FORMAT:
        raise InputError(
            f"{file} has format {document['format']!r}, and this release reads {FORMAT}: upgrade"
        )
    rows = document.get("policies")
    if not isinstance(rows, list) or not all(isinstance(row, dict) and "label" in row for row in rows):
        raise InputError(f"{file} is not a freshcdn results file: it has no list of labelled policies")
    return Results(document, file.parent)


def save_results(results: Results, *, report: bool = True) -> None:
    """Write into the results' folder, if they have one."""
    if results.folder:
        write_atomically(results.folder / "results.json", results.to_json())
        if report:
            from freshcdn.report.page import render_report  # Jinja is slow to load

            write_atomically(results.folder / "report.html", render_report(results.to_dict()))
