"""The W3C Extended Log Format of CloudFront and IIS: a table whose header is a `#Fields:` line."""

import re
from collections.abc import Iterator
from itertools import pairwise

import polars as pl

from freshcdn.traces.fields.choice import Choice, choose
from freshcdn.traces.fields.sample import fields_of
from freshcdn.traces.formats.delimited import Columns, split_lines
from freshcdn.traces.formats.layout import Layout, Text, chosen_layout
from freshcdn.traces.remarks import Empty
from freshcdn.traces.text import table
from freshcdn.traces.text.lines import Line

_FIELDS = r'(?i)^"?#\s*Fields:'


def layout(text: Text) -> Layout | None:
    headers = [line for line in text.sample[: table.TITLE_LINES] if re.match(_FIELDS, line[1])]
    if not headers:
        return None
    rows = [line for line in text.sample if line[0] > headers[0][0] and not line[1].startswith("#")]
    if not rows:
        raise Empty(f"{text.remarks.path} is empty: it has no events")
    header = max(line for line in headers if line[0] < rows[0][0])
    stop = min(
        (line[0] for line in text.sample if line[0] > header[0] and re.match(_FIELDS, line[1])), default=None
    )
    choice, columns = _section(header, [line for number, line in rows if not stop or number < stop], text)
    return chosen_layout("w3c", _frames(text, header, columns), choice, text.settings, text.remarks, "field")


def _section(header: Line, lines: list[str], text: Text) -> tuple[Choice, Columns]:
    names = re.sub(_FIELDS, "", header[1]).split()
    delimiter = "\t" if "\t" in lines[0] else " "
    fields = fields_of(names, [table.split(line, delimiter) or [] for line in lines])
    choice = choose(fields, text.settings, text.remarks, header[0], "field")
    return choice, Columns.of(choice, delimiter, len(names))


def _frames(text: Text, header: Line, columns: Columns) -> Iterator[pl.DataFrame]:
    """IIS writes the header again at each restart, and its fields may have changed."""
    known, begun = {header[1]: columns}, False
    for block in text.blocks:
        lines = block.frame()
        starts = lines["text"].str.contains(_FIELDS).arg_true().to_list()
        for start, stop in pairwise([0, *starts, len(lines)]):
            rows = lines[start:stop]
            if len(rows) and re.match(_FIELDS, rows["text"][0]):
                header, begun = rows.row(0), True
            other = rows["text"].str.starts_with("#") | (not begun)
            text.remarks.skip(rows.filter(other)["line"].to_numpy(), "a directive")
            rows = rows.filter(~other)
            sample = [line for line in rows["text"][:400] if line.strip()]
            if sample and header[1] not in known:
                known[header[1]] = _section(header, sample, text)[1]
            yield split_lines(rows, known.get(header[1], columns), text.remarks)
