"""Delimited text: find the header under any title, and split the rows."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from freshcdn.traces.remarks import Remarks, quoted
from freshcdn.traces.text.lines import Line

DELIMITERS = (",", "\t", ";", "|", " ")
TITLE_LINES = 100
_LONGEST_CELL = 2**22
_ROWS_IN_A_CELL = 50

# The module's own limit is less than a logged stack trace or response can be.
csv.field_size_limit(max(csv.field_size_limit(), 2 * _LONGEST_CELL))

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


@lru_cache(4096)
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
    lines: Iterator[Line], delimiter: str, start: int, header: int | None, remarks: Remarks, width: int = 0
) -> Iterator[Row]:
    """The records from line `start` on. What stands above, but for the header, is counted as skipped."""
    ahead: deque[Line] = deque()
    while line := ahead.popleft() if ahead else next(lines, None):
        number, text = line
        if number < start:
            if number != header:
                remarks.skip(number, "above the table" if text.strip() else "empty")
            continue
        cells = split(text, delimiter)
        if cells is None and (cells := _continued(text, ahead, lines, delimiter, width)):
            remarks.keep(number, "a quoted cell runs on into the lines below")
        if cells is None:
            remarks.reject(number, "a quote is not closed", text)
        elif cells and (cells[0].strip() or any(cell.strip() for cell in cells)):
            yield number, cells
        else:
            remarks.skip(number, "empty")


def _continued(
    text: str, ahead: deque[Line], lines: Iterator[Line], delimiter: str, width: int
) -> list[str] | None:
    """A quoted cell may hold line breaks, but a stray quote must not swallow the rows below it.

    So it gives up where most lines have the table's `width`, and puts the lines back `ahead`.
    """
    taken: list[Line] = []
    size, like_rows = len(text), 0
    while size < _LONGEST_CELL and (line := ahead.popleft() if ahead else next(lines, None)):
        taken.append(line)
        more = line[1]
        size, like_rows = size + len(more) + 1, like_rows + (width in (0, more.count(delimiter) + 1))
        if like_rows > max(_ROWS_IN_A_CELL, len(taken) / 2):
            break
        if '"' in more.replace('""', ""):
            if (cells := split("\n".join([text, *(part for _, part in taken)]), delimiter)) is not None:
                return cells
            if split(f'"{more}"', delimiter) is None:  # or else the line ends within a further cell
                break
    ahead.extendleft(reversed(taken))
    return None


def why_not_data(cells: Sequence[str], header: Sequence[str] | None) -> str | None:
    """For a row that failed to parse: the reason, if it was never meant as data."""
    if header and list(map(column_name, cells)) == list(map(column_name, header)):
        return "the header again"
    if re.match(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+$)", cells[0]):  # not a spreadsheet's #N/A or #REF!
        return "a comment"
    if re.fullmatch(r"[-=+:|\s]*|```\w*", "".join(cells)):
        return "a ruled line"
    return None
