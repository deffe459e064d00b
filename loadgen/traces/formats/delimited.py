"""CSV and TSV, with named or mapped columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from freshcdn._loadgen.traces import table
from freshcdn._loadgen.traces.events import Cells, Event, Operations, aliases, unit_in_name
from freshcdn._loadgen.traces.lines import Line
from freshcdn._loadgen.traces.remarks import Ambiguous, Remarks, Unreadable, quoted
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.times import CLOCK
from freshcdn._policies.interface.errors import unknown

EXPECTED = "a header such as time,key,op (trace.columns maps other names)"

_STARTS_AS_A_TIME = re.compile(r"\s*[-+\[]?\.?\d")


@dataclass
class _Layout:
    delimiter: str
    start: int
    header: table.Row | None
    width: int
    columns: dict[str, int]


def delimiters(settings: TraceSettings) -> tuple[str, ...]:
    if settings.delimiter:
        return (settings.delimiter,)
    return ("\t",) if settings.format == "tsv" else table.DELIMITERS


def events(
    sample: list[Line], lines: Iterator[Line], settings: TraceSettings, remarks: Remarks
) -> Iterator[Event] | None:
    layout = _with_header(sample, settings, remarks) or _without_header(sample, settings, remarks)
    if layout is None:
        _refuse_partial_header(sample, settings, remarks)
        return None
    split = (table.split(text, layout.delimiter) for number, text in sample if number >= layout.start)
    first_rows = [cells for cells in split if cells and len(cells) > max(layout.columns.values())]
    first_rows = [cells for cells in first_rows if cells[layout.columns["time"]].strip()]
    _complete(layout, first_rows, settings, remarks)
    time = layout.columns["time"]
    times = [row[time] for row in first_rows]
    unit = unit_in_name(layout.header[1][time]) if layout.header else None
    if times and (below_header := unit_in_name(f"time {times[0]}")):
        unit = below_header
    semicolons = layout.delimiter == ";"
    usual = _mark_of_every_time(times, first_rows, layout) if semicolons else "."
    cells = Cells(settings, remarks, unit=unit, usual_mark=usual, doubtful=semicolons, first_times=times)
    return _read(lines, layout, cells, remarks)


def _mark_of_every_time(times: list[str], rows: list[list[str]], layout: _Layout) -> str | None:
    """Among semicolons 1.234 may well mean 1234, unless the column plainly has three fixed decimals."""
    size = layout.columns.get("size")
    sizes = "" if size is None else "".join(row[size] for row in rows)
    numbers = [time for time in times if _STARTS_AS_A_TIME.match(time)]
    marks = (mark for mark in ".," if all(mark in time and ":" not in time for time in numbers))
    return next((mark for mark in marks if mark not in sizes), None)


def _positions(settings: TraceSettings) -> dict[str, int]:
    return {value: column - 1 for value, column in settings.columns if isinstance(column, int)}


def _with_header(sample: list[Line], settings: TraceSettings, remarks: Remarks) -> _Layout | None:
    names = aliases(settings)
    layouts = []
    for delimiter, (number, cells) in table.candidates(sample, delimiters(settings)):
        named = table.locate(cells, names)
        columns = named | _positions(settings)
        if not (named and {"time", "key"} <= columns.keys() and max(columns.values()) < len(cells)):
            continue
        if not _STARTS_AS_A_TIME.match(cells[columns["time"]]):
            layouts.append(_Layout(delimiter, number + 1, (number, cells), len(cells), columns))
    if not layouts:
        return None
    # A title such as "Requests by time, key" can pass for a header, but names fewer columns.
    layout = max(layouts, key=lambda layout: (layout.delimiter != " ", len(layout.columns)))
    assert layout.header
    number, cells = layout.header
    for value, column in settings.columns:
        if column is not None and value not in layout.columns:
            raise remarks.refusal(number, f"trace.columns.{value}: {unknown('column', column, cells)}")
    table.refuse_twins(layout.header, layout.columns.values(), remarks)
    for value, position in layout.columns.items():
        if getattr(settings.columns, value) is None and table.column_name(cells[position]) != value:
            remarks.assume(f"The column {quoted(cells[position])} was read as the {value}.")
    return layout


def _without_header(sample: list[Line], settings: TraceSettings, remarks: Remarks) -> _Layout | None:
    if any(isinstance(column, str) for _, column in settings.columns):
        return None
    stated, operations = _positions(settings), Operations(settings)
    for delimiter, (number, cells) in table.candidates(sample, delimiters(settings)):
        if {"time", "key"} <= stated.keys():
            if max(stated.values()) < len(cells) and _STARTS_AS_A_TIME.match(cells[stated["time"]]):
                return _Layout(delimiter, number, None, len(cells), stated)
        elif not stated and len(cells) in (3, 4) and operations.known(cells[2]):
            # Only from the first line: under a header that we do not know, the order is anyone's guess.
            if number == sample[0][0] and _STARTS_AS_A_TIME.match(cells[0]):
                columns = dict(zip(("time", "key", "op", "size"), range(len(cells)), strict=False))
                remarks.assume(f"The file has no header, and was read as {', '.join(columns)}.")
                return _Layout(delimiter, number, None, len(cells), columns)
            return None
    return None


def _refuse_partial_header(sample: list[Line], settings: TraceSettings, remarks: Remarks) -> None:
    names = aliases(settings)
    for delimiter, (number, cells) in table.candidates(sample, delimiters(settings)):
        found = table.locate(cells, names)
        missing = [value for value in ("time", "key") if value not in found and names[value]]
        if found and missing and delimiter != " " and not sample[0][1].lstrip().startswith(("[", "{")):
            value = missing[0]
            raise remarks.refusal(
                number,
                f"no column is named {names[value][0]!r} in {quoted(delimiter.join(cells))}; "
                f"set trace.columns.{value} to the name or position of the {value} column",
            )


def _complete(
    layout: _Layout, first_rows: list[list[str]], settings: TraceSettings, remarks: Remarks
) -> None:
    """Find the columns that show by their content: operations under another name, and a separate date."""
    header = layout.header[1] if layout.header else []
    if "op" not in layout.columns:
        operations = Operations(settings)
        for position in sorted(set(range(layout.width)) - set(layout.columns.values())):
            known = sum(position < len(row) and operations.known(row[position]) for row in first_rows)
            if known > len(first_rows) / 2:
                layout.columns["op"] = position
                name = quoted(header[position]) if header else position + 1
                remarks.assume(f"The column {name} was read as the op.")
                break
        else:
            remarks.assume("No column is named op, so every row is a read; trace.columns.op names one.")
    if first_rows and CLOCK.match(first_rows[0][layout.columns["time"]].strip()):
        layout.columns |= table.locate(header, {"date": ["date", "day"]})


def _read(lines: Iterator[Line], layout: _Layout, reader: Cells, remarks: Remarks) -> Iterator[Event]:
    header_line, header = layout.header or (None, None)
    time, key, width = layout.columns["time"], layout.columns["key"], layout.width
    op, size, date = (layout.columns.get(value) for value in ("op", "size", "date"))
    needed = max(time, key, op or 0, date or 0) + 1
    for number, cells in table.rows(lines, layout.delimiter, layout.start, header_line, remarks):
        try:
            if len(cells) != width:
                if len(cells) < needed:
                    raise Unreadable("too few cells")
                if any(cell.strip() for cell in cells[width:]):
                    raise Unreadable("too many cells (a value that holds the delimiter needs quotes)")
                cells += [""] * (width - len(cells))
            event = reader.event(
                number,
                cells[time] if date is None else f"{cells[date]} {cells[time]}",
                cells[key],
                "read" if op is None else cells[op],
                "" if size is None else cells[size],
            )
        except Unreadable as problem:
            if reason := table.why_not_data(cells, header):
                remarks.skip(number, reason)
            else:
                remarks.reject(number, str(problem), layout.delimiter.join(cells))
        except Ambiguous as problem:
            raise remarks.refusal(number, problem) from None
        else:
            if event:
                yield event
