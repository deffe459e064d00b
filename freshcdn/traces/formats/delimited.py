"""CSV and TSV, with named, mapped or recognised columns. Meta's kvcache traces are such tables."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, takewhile

import polars as pl

from freshcdn.traces.fields import sample as shapes
from freshcdn.traces.fields.choice import Choice, choose
from freshcdn.traces.fields.names import USUAL, aliases, unit_in_name
from freshcdn.traces.formats.layout import Layout, Text, chosen_layout, frame_of, in_order
from freshcdn.traces.operations import Operations
from freshcdn.traces.remarks import Remarks
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.spool import CHUNK
from freshcdn.traces.text import table
from freshcdn.traces.text.lines import Line

_STARTS_AS_A_TIME = re.compile(r"\s*[-+\[]?\.?\d")
_SPACES_IN_A_TIME = 6
_DATA = re.compile(rf"\s*({shapes.URL}|{shapes.DATE}|[\d.]+\s*$)")


@dataclass(frozen=True)
class _Start:
    """Where the table begins."""

    delimiter: str
    line: int
    names: list[str]
    is_header: bool


@dataclass(frozen=True)
class Columns:
    delimiter: str
    width: int
    positions: dict[str, int]
    header: list[str] | None = None

    @classmethod
    def of(cls, choice: Choice, delimiter: str, width: int, header: list[str] | None = None) -> "Columns":
        return cls(
            delimiter, width, {value: field.position for value, field in choice.fields.items()}, header
        )


def delimiters(settings: TraceSettings) -> tuple[str, ...]:
    if settings.delimiter:
        return (settings.delimiter,)
    return ("\t",) if settings.format == "tsv" else table.DELIMITERS


def layout(text: Text) -> Layout | None:
    sample, settings = text.sample, text.settings
    start = _with_header(sample, settings) or _without_header(text) or _by_shape(sample, settings)
    return _table(text, start) if start else None


def plain_layout(text: Text) -> Layout | None:
    """A table whose first line names a time, a URL and a status, whatever other logs its cells may quote."""
    wanted = {value: USUAL[value].split() for value in ("key", "status")} | {
        "time": aliases(text.settings)["time"]
    }
    number, line = text.sample[0]
    for delimiter in delimiters(text.settings):
        names = table.split(line, delimiter) or []
        named = table.locate(names, wanted)
        if delimiter != " " and len(named) == len(wanted) and not any(map(_DATA.match, names)):
            return _table(text, _Start(delimiter, number, names, True))
    return None


def _table(text: Text, start: _Start) -> Layout:
    settings, remarks = text.settings, text.remarks
    # The last quote closes a cell that runs on beyond the sample.
    lines = chain(text.sample, [(text.sample[-1][0] + 1, '"')])
    first, width = start.line + start.is_header, len(start.names)
    split = table.rows(lines, start.delimiter, first, None, Remarks(""), width)
    rows = [cells for _, cells in split if not table.why_not_data(cells, start.names)]
    choice = choose(shapes.fields_of(start.names, rows), settings, remarks, start.line, "column")
    header = start.names if start.is_header else None
    columns = Columns.of(choice, start.delimiter, len(start.names), header)
    if header:
        table.refuse_twins((start.line, header), columns.positions.values(), remarks)
    found = chosen_layout("csv", _frames(text, start, columns), choice, settings, remarks, "column")
    found.excuse = lambda line: table.why_not_data(table.split(line, start.delimiter) or [line], header)
    if (time := columns.positions.get("time")) is not None:
        rows = [row for row in rows if len(row) > time and row[time].strip()]
        found.first_times = times = [row[time] for row in rows]
        found.unit = (unit_in_name(f"time {times[0]}") if times else None) or found.unit
        if start.delimiter == ";":
            size = columns.positions.get("size", len(start.names))
            found.usual_mark = _mark_of_every_time(
                times, "".join(cell for row in rows for cell in row[size : size + 1])
            )
            found.doubtful_mark = True
    return found


def _mark_of_every_time(times: list[str], sizes: str) -> str | None:
    """Among semicolons 1.234 may well mean 1234, unless the column plainly has three fixed decimals."""
    numbers = [time for time in times if _STARTS_AS_A_TIME.match(time)]
    marks = (mark for mark in ".," if all(mark in time and ":" not in time for time in numbers))
    return next((mark for mark in marks if mark not in sizes), None)


def _positions(settings: TraceSettings) -> dict[str, int]:
    return {value: column - 1 for value, column in settings.columns if type(column) is int}


def _with_header(sample: list[Line], settings: TraceSettings) -> _Start | None:
    names, found = aliases(settings), []
    for delimiter, (number, cells) in table.candidates(sample, delimiters(settings)):
        named = table.locate(cells, names)
        columns = named | _positions(settings)
        if not (named and {"time", "key"} <= columns.keys() and max(columns.values()) < len(cells)):
            continue
        if not _STARTS_AS_A_TIME.match(cells[columns["time"]]):
            found.append(((delimiter != " ", len(columns)), _Start(delimiter, number, cells, True)))
    # A title such as "Requests by time, key" can pass for a header, but names fewer columns.
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _without_header(text: Text) -> _Start | None:
    sample, settings = text.sample, text.settings
    if any(isinstance(column, str) for _, column in settings.columns):
        return None
    stated, operations = _positions(settings), Operations(settings)
    for delimiter, (number, cells) in table.candidates(sample, delimiters(settings)):
        if {"time", "key"} <= stated.keys():
            if delimiter == " " and re.search(r"\[\d\S+ \S+\]", dict(sample)[number]):
                return None  # a log, whose time in brackets is one field
            if max(stated.values()) < len(cells) and _STARTS_AS_A_TIME.match(cells[stated["time"]]):
                return _Start(delimiter, number, [""] * len(cells), False)
        elif not stated and (
            operations.known(cells[2]) if len(cells) in (3, 4) else len(cells) == 2 and not settings.paths
        ):
            # Only from the first line: under a header that we do not know, the order is anyone's guess.
            if number == sample[0][0] and _STARTS_AS_A_TIME.match(cells[0]):
                names = ["time", "key", "op", "size"][: len(cells)]
                text.remarks.assume(f"The file has no header, and was read as {', '.join(names)}.")
                return _Start(delimiter, number, names, False)
            return None
    return None


def _by_shape(sample: list[Line], settings: TraceSettings) -> _Start | None:
    """The first line that is as wide as most below it. It is a header if nothing in it looks like data."""
    starts = []
    for delimiter in delimiters(settings):
        usual = sample[0][1].count(delimiter) + 1
        rows = list(
            islice(table.rows(iter(sample), delimiter, 0, None, Remarks(""), usual), 2 * table.TITLE_LINES)
        )
        widths = [len(cells) for _, cells in rows] or [0]
        width = max(
            set(widths),
            key=lambda width: (
                width > 1 and widths.count(width) >= 0.4 * len(rows),
                widths.count(width),
                width,
            ),
        )
        if width > 1 and widths.count(width) >= 0.4 * len(rows):
            wide = [row for row in rows if len(row[1]) == width]
            above = list(
                takewhile(lambda row: not any(_DATA.match(cell) or len(cell) > 100 for cell in row[1]), wide)
            )
            # A spreadsheet pads its titles to the table's width.
            number, cells = max(above, key=lambda row: len(set(row[1]) - {""}), default=wide[0])
            is_header = bool(above)
            if is_header or (delimiter != " " and not _is_a_log_line(cells)):
                starts.append(_Start(delimiter, number, cells if is_header else [""] * width, is_header))
    return max(starts, key=lambda start: (start.delimiter != " ", len(start.names)), default=None)


def _is_a_log_line(cells: list[str]) -> bool:
    """A line of spaces may hold commas too, in a user agent or in Akamai's breadcrumbs."""
    return (len(cells) == 2 and " " in "".join(cells)) or cells[0].count(" ") > _SPACES_IN_A_TIME


def _frames(text: Text, start: _Start, columns: Columns) -> Iterator[pl.DataFrame]:
    first, header = start.line + start.is_header, start.line if start.is_header else None
    for block in text.blocks:
        lines = block.frame()
        if block.first < first:
            above = lines.filter(pl.col("line") < first)
            list(table.rows(above.iter_rows(), columns.delimiter, first, header, text.remarks))
            lines = lines[len(above) :]
        if b'"' in block.data and (lines["text"].str.count_matches('"', literal=True) % 2).sum():
            # A cell may run on into the next lines, and so into the next block.
            rest = chain(lines.iter_rows(), chain.from_iterable(block.lines() for block in text.blocks))
            rows = table.rows(rest, columns.delimiter, first, header, text.remarks, columns.width)
            while batch := list(islice(rows, CHUNK)):
                yield _picked(batch, columns, text.remarks)
            return
        yield split_lines(lines, columns, text.remarks)


def split_lines(lines: pl.DataFrame, columns: Columns, remarks: Remarks) -> pl.DataFrame:
    """Polars splits the plain rows. Those with quotes or another width are read one by one."""
    line, delimiter = pl.col("text"), columns.delimiter
    untidy = rf'"|^[\s{pl.escape_regex(delimiter)}]*$' + "|^ |  | $|\t" * (delimiter == " ")
    rows = lines.with_columns(cells=line.str.split(delimiter), untidy=line.str.contains(untidy))
    odd = rows["untidy"] | (rows["cells"].list.len() != columns.width)
    plain = rows.filter(~odd).select(
        "line", "text", **{value: pl.col("cells").list.get(at) for value, at in columns.positions.items()}
    )
    others = table.rows(lines.filter(odd).iter_rows(), delimiter, 0, None, remarks)
    return in_order(plain, _picked(others, columns, remarks))


def _picked(rows: Iterable[table.Row], columns: Columns, remarks: Remarks) -> pl.DataFrame:
    width, positions, picked = columns.width, list(columns.positions.values()), []
    needed = 1 + max(
        at
        for value, at in columns.positions.items()
        if value not in ("size", "etag", "modified", "id", "control")
    )
    for number, cells in rows:
        line = columns.delimiter.join(cells)
        if len(cells) < needed or (len(cells) > width and any(cell.strip() for cell in cells[width:])):
            if reason := table.why_not_data(cells, columns.header):
                remarks.skip(number, reason)
            elif len(cells) < needed:
                remarks.reject(number, "too few cells", line)
            else:
                remarks.reject(number, "too many cells (a value that holds the delimiter needs quotes)", line)
        else:
            cells += [""] * (width - len(cells))
            picked.append((number, line, *[cells[at] for at in positions]))
    return frame_of(picked, list(columns.positions))
