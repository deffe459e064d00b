"""A check's result as users hold it: its findings, its screen of text, and its files."""

import json
from copy import deepcopy
from pathlib import Path

from rich.console import Console
from rich.padding import Padding
from rich.table import Table

from freshcdn.checks.output.accepted import accepting
from freshcdn.checks.output.grouping import by_cause
from freshcdn.checks.output.junit import junit
from freshcdn.checks.output.records import Document, Finding
from freshcdn.report.table import as_text, new_table, plain
from freshcdn.results.output import write_atomically

_ROUTES_SHOWN = 6


class Check:
    """What `check` found. In a test, `assert result.passed, result` shows the findings if it fails."""

    def __init__(self, document: Document, folder: Path | None = None) -> None:
        self._document = document
        self.folder = folder
        """Where the files went, if any were written."""

    @property
    def findings(self) -> list[Finding]:
        """Errors and warnings, worst first, less those that were accepted."""
        return self._document["findings"]

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding["severity"] == "error"]

    @property
    def problems(self) -> list[str]:
        """Why the check did not see all that it was asked to, such as a session that ended."""
        return self._document["problems"]

    @property
    def passed(self) -> bool:
        """No error and no problem."""
        return not (self.errors or self.problems)

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> Document:
        return deepcopy(self._document)

    def to_json(self) -> str:
        return json.dumps(self._document, indent=1) + "\n"

    def __repr__(self) -> str:
        return as_text(lambda console: print_check(console, self._document))


def routes_of(findings: list[Finding], most: int = _ROUTES_SHOWN) -> str:
    shown = [
        each["route"] + f" ({len(each['paths'])} pages)" * (len(each["paths"]) > 1)
        for each in findings[:most]
    ]
    return ", ".join(shown) + f" and {len(findings) - most} more" * (len(findings) > most)


def print_check(console: Console, document: Document) -> None:
    console.print(plain(document["verdict"]), style="bold")
    for problem in document["problems"]:
        console.print(plain(f"Problem: {problem}"), style="bold red")
    causes = by_cause(document["findings"])
    if causes:
        table = new_table("#")
        for title in ("Severity", "Kind", "Like", "Routes"):
            table.add_column(title, overflow="fold", no_wrap=title != "Routes" and console.width >= 100)
        for number, (first, *others) in enumerate(causes, 1):
            cells = str(number), first["severity"], first["kind"], first["like"], routes_of([first, *others])
            table.add_row(*map(plain, cells))
        console.print("", table, sep="\n")
    for number, (first, *_) in enumerate(causes, 1):
        error = first["severity"] == "error"
        title = f"{number}. {first['kind']} at {first['path']}, like {first['like']}"
        console.print("", plain(title), sep="\n", style="bold red" if error else "bold")
        rows = [("What", first["happened"]), ("Why", first["rule"]), ("Cure", first["cure"])]
        console.print(Padding(_labelled(rows), (0, 0, 0, 3), expand=False))
        for command in first["reproduce"] if error else ():
            console.print(plain(f"     {command}"), soft_wrap=True, style="dim")  # unbroken, to be copied
    console.print("", _labelled([("-", note) for note in document["notes"]]), sep="\n")


def _labelled(rows: list[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 1))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*map(plain, row))
    return grid


def save_check(document: Document, folder: Path) -> None:
    from freshcdn.report.page import fill_template  # it loads NumPy, for other pages' charts

    findings, accepted = by_cause(document["findings"]), by_cause(document["accepted"])
    files = {
        "findings.json": Check(document).to_json(),
        "report.html": fill_template(
            "freshcdn.checks.output",
            "check.html",
            check=document,
            routes=routes_of,
            findings=findings,
            accepted=accepted,
        ),
        "junit.xml": junit(document),
        "accept-all.toml": accepting(document["findings"] + document["accepted"]),
    }
    for name, text in files.items():
        write_atomically(folder / name, text)
