"""Delimited text: find the header under any title, and split the rows."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from freshcdn.traces.remarks import Remarks, quoted
from freshcdn.traces.text.lines import Line

DELIMITERS = (",", "\t", ";", "|", " ")
TITLE_LINES = 100
_LINES_IN_A_CELL = 50

Row = tuple[int, list[str]]


def split(text: str, delimiter: str) -> list[str] | None:
    """The cells of one record, or None if its quotes do not close."""
    if delimiter == " ":
        text = text.strip()
    if '"' not in text:
        return text.split() if delimiter == " " else text.split(delimiter)
    # The second try is for padding after a closing quote, which the csv module rejects.
    return _unquoted(text, delimiter) or _unquoted(
        re.sub(rf'"[ \xa0]+(?={re.escape(delimiter)}|$)', '"', text), delimiter
    )


def _unquoted(text: str, delimiter: str) -> list[str] | None:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def column_name(cell: str) -> str:
    """`Request Rate`, `requestRate` and `# request_rate` are one name."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def locate(header: Sequence[str], aliases: Mapping[str, Iterable[str]]) -> dict[str, int]:
    """The position of each value's column. An earlier alias wins over a later one."""
    names = [column_name(cell) for cell in header]
    found: dict[str, int] = {}
    for value, spellings in aliases.items():
        for spelling in spellings:
            if spelling in header:
                found[value] = header.index(spelling)
            elif (name := column_name(spelling)) and name in names:
                found[value] = names.index(name)
            if value in found:
                break
    return found


def refuse_twins(header: Row, positions: Iterable[int], remarks: Remarks) -> None:
    number, cells = header
    names = [cell.strip().casefold() for cell in cells]
    for position in positions:
        if position < len(names) and names.count(names[position]) > 1:
            raise remarks.refusal(number, f"two columns are named {quoted(cells[position])}; rename one")


def candidates(sample: Sequence[Line], delimiters: Sequence[str]) -> Iterator[tuple[str, Row]]:
    """Each way of splitting each of the first lines. Spaces come last: any title splits on them."""
    for group in ([each for each in delimiters if each != " "], [" "] * (" " in delimiters)):
        for number, text in sample[:TITLE_LINES]:
            for delimiter in group:
                cells = split(text.removeprefix("#") if delimiter == " " else text, delimiter)
                if cells and len(cells) > 1:
                    yield delimiter, (number, cells)


def rows(
    lines: Iterator[Line], delimiter: str, start: int, header: int | None, remarks: Remarks
) -> Iterator[Row]:
    """The records from line `start` on. What stands above, but for the header, is counted as skipped."""
    returned: list[Line] = []
    while line := returned.pop() if returned else next(lines, None):
        number, text = line
        if number < start:
            if number != header:
                remarks.skip(number, "above the table" if text.strip() else "empty")
            continue
        cells = split(text, delimiter)
        if cells is None:
            # A quoted cell may hold line breaks, but a stray quote must not swallow the rows below it.
            ahead = returned[::-1] + list(islice(lines, max(0, _LINES_IN_A_CELL - len(returned))))
            cells, used = _continued(text, ahead, delimiter)
            returned = ahead[used:][::-1]
            if used:
                remarks.keep(number, "a quoted cell runs on into the lines below")
        if cells is None:
            remarks.reject(number, "a quote is not closed", text)
        elif cells and (cells[0].strip() or any(cell.strip() for cell in cells)):
            yield number, cells
        else:
            remarks.skip(number, "empty")


def _continued(text: str, ahead: list[Line], delimiter: str) -> tuple[list[str] | None, int]:
    for used, (_, more) in enumerate(ahead, 1):
        text += "\n" + more
        if '"' in more.replace('""', ""):
            if (cells := split(text, delimiter)) is not None:
                return cells, used
            if more.count('"') < 2:
                break
    return None, 0


def why_not_data(cells: Sequence[str], header: Sequence[str] | None) -> str | None:
    """For a row that failed to parse: the reason, if it was never meant as data."""
    if header and list(map(column_name, cells)) == list(map(column_name, header)):
        return "the header again"
    if re.match(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+$)", cells[0]):  # not a spreadsheet's #N/A or #REF!
        return "a comment"
    if re.fullmatch(r"[-=+:|\s]*|```\w*", "".join(cells)):
        return "a ruled line"
    return None
