"""The advice as users hold it: its figures, its screen of text, and its files."""

import json
from copy import deepcopy
from pathlib import Path

from rich.console import Console
from rich.table import Table

from freshcdn.advice.configuration.files import configurations
from freshcdn.advice.records import Document, Rule
from freshcdn.advice.report.page import render_page
from freshcdn.advice.report.tables import basis, main_tables
from freshcdn.core.errors import InputError
from freshcdn.report.table import as_text, new_table, plain
from freshcdn.results.output import write_atomically
from freshcdn.verdict.phrases import sentences


class Advice:
    """What `advise` found. `to_dict()["totals"]["advice"]["stale_share"]` reads one figure."""

    def __init__(self, document: Document, folder: Path | None = None) -> None:
        self._document = document
        self.folder = folder
        """Where the files went, if any were written."""

    @property
    def rules(self) -> list[Rule]:
        """The first that matches a URL gives its lifetime. There are none where no change is known."""
        return self._document["rules"]

    @property
    def warnings(self) -> list[str]:
        return self._document["warnings"]

    def to_dict(self) -> Document:
        return deepcopy(self._document)

    def to_json(self) -> str:
        return json.dumps(self._document, indent=1, allow_nan=False) + "\n"

    def __repr__(self) -> str:
        return as_text(lambda console: print_advice(console, self._document))


def print_advice(console: Console, document: Document) -> None:
    console.print(*map(plain, sentences(document["verdict"])), sep="\n", style="bold")
    for warning in document["warnings"]:
        console.print(plain(f"Warning: {warning}"), style="bold red")
    for each in main_tables(document):
        table = new_table(*each.head)
        for row in each.rows:
            table.add_row(*map(plain, row))
        console.print("", table, sep="\n")
    notes = Table.grid(padding=(0, 1))
    notes.add_column()
    notes.add_column(overflow="fold")
    for note in (basis(document), *document["notes"]):
        notes.add_row("-", plain(note))
    console.print("", notes, sep="\n")


def save_advice(document: Document, folder: Path) -> None:
    files = {"advice.json": Advice(document).to_json(), "report.html": render_page(document)}
    files |= configurations(document)
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already and would be lost; give --out a new folder")
    for name, text in files.items():
        write_atomically(folder / name, text)
