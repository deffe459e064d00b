"""Twitter's cache traces (Yang, Yue and Vinayak, OSDI '20)."""

from collections.abc import Iterator

from freshcdn._loadgen.traces import table
from freshcdn._loadgen.traces.events import Cells, Event, Operations, aliases
from freshcdn._loadgen.traces.formats.delimited import delimiters
from freshcdn._loadgen.traces.lines import Line
from freshcdn._loadgen.traces.remarks import Ambiguous, Remarks, Unreadable
from freshcdn._loadgen.traces.settings import TraceSettings

EXPECTED = "seconds,key,key_size,value_size,client,operation,ttl with no header"


def events(
    sample: list[Line], lines: Iterator[Line], settings: TraceSettings, remarks: Remarks
) -> Iterator[Event] | None:
    detecting = settings.format == "auto"
    if detecting and any(column for _, column in settings.columns):
        return None
    operations, names = Operations(settings), aliases(settings)
    for delimiter, (number, cells) in table.candidates(sample, delimiters(settings)):
        if detecting and {"time", "key"} <= table.locate(cells, names).keys():
            return None
        cells = _unpadded(cells)
        if len(cells) < 7 or not operations.known(cells[-2]):
            continue
        if all(cells[position].strip()[:1].isdecimal() for position in (-5, -4, -1)):
            rows = table.rows(lines, delimiter, number, None, remarks)
            return _read(rows, delimiter, settings, remarks)
    return None


def _unpadded(cells: list[str]) -> list[str]:
    while len(cells) > 7 and not cells[-1].strip():
        cells.pop()
    return cells


def _read(
    rows: Iterator[table.Row], delimiter: str, settings: TraceSettings, remarks: Remarks
) -> Iterator[Event]:
    reader = Cells(settings, remarks)
    for number, cells in rows:
        try:
            if len(_unpadded(cells)) < 7:
                raise Unreadable("too few cells")
            # Keys are not quoted and may hold commas. A miss is logged with a size of 0.
            key, size = delimiter.join(cells[1:-5]), cells[-4].strip()
            event = reader.event(number, cells[0], key, cells[-2], "" if size == "0" else size)
        except Unreadable as problem:
            if reason := table.why_not_data(cells, None):
                remarks.skip(number, reason)
            else:
                remarks.reject(number, str(problem), delimiter.join(cells))
        except Ambiguous as problem:
            raise remarks.refusal(number, problem) from None
        else:
            if event:
                yield event
