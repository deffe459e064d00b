"""Twitter's cache traces (Yang, Yue and Vinayak, OSDI '20)."""

from collections.abc import Iterator
from itertools import chain, islice

import polars as pl

from freshcdn.traces.fields.names import aliases
from freshcdn.traces.formats.delimited import delimiters
from freshcdn.traces.formats.layout import Layout, Text, frame_of
from freshcdn.traces.operations import Operations
from freshcdn.traces.spool import CHUNK
from freshcdn.traces.text import table


def layout(text: Text) -> Layout | None:
    settings = text.settings
    detecting = settings.format == "auto"
    if detecting and any(column for _, column in settings.columns):
        return None
    operations, names = Operations(settings), aliases(settings)
    for delimiter, (number, cells) in table.candidates(text.sample, delimiters(settings)):
        if detecting and {"time", "key"} <= table.locate(cells, names).keys():
            return None
        cells = _unpadded(cells)
        if len(cells) < 7 or not operations.known(cells[-2]):
            continue
        if all(cells[position].strip()[:1].isdecimal() for position in (-5, -4, -1)):
            found = Layout("twitter", _frames(text, delimiter, number), as_written=True, zero_is_unknown=True)
            found.excuse = lambda line: table.why_not_data([line], None)
            return found
    return None


def _unpadded(cells: list[str]) -> list[str]:
    while len(cells) > 7 and not cells[-1].strip():
        cells.pop()
    return cells


def _frames(text: Text, delimiter: str, start: int) -> Iterator[pl.DataFrame]:
    lines = chain.from_iterable(block.lines() for block in text.blocks)
    rows = table.rows(lines, delimiter, start, None, text.remarks)
    while batch := list(islice(rows, CHUNK)):
        picked = []
        for number, cells in batch:
            line = delimiter.join(cells)
            if len(_unpadded(cells)) >= 7:
                # Keys are not quoted and may hold commas.
                picked.append((number, line, cells[0], delimiter.join(cells[1:-5]), cells[-2], cells[-4]))
            elif reason := table.why_not_data(cells, None):
                text.remarks.skip(number, reason)
            else:
                text.remarks.reject(number, "too few cells", line)
        yield frame_of(picked, ["time", "key", "op", "size"])
