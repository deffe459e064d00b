"""JSON Lines: one object a line."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from freshcdn._loadgen.traces.events import Cells, Event, Operations, aliases, unit_in_name
from freshcdn._loadgen.traces.lines import Line
from freshcdn._loadgen.traces.remarks import Ambiguous, Remarks, Unreadable, quoted
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.table import TITLE_LINES, locate
from freshcdn._policies.interface.errors import InputError, unknown

EXPECTED = 'one object a line, such as {"time": 0.5, "key": "/a", "op": "read"}'

# Numbers stay text: a time keeps every digit, and the key 1.10 is not the key 1.1.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def events(
    sample: list[Line], lines: Iterator[Line], settings: TraceSettings, remarks: Remarks
) -> Iterator[Event] | None:
    if not any(_record(text) for _, text in sample[:TITLE_LINES]):
        return None
    if any(isinstance(column, int) for _, column in settings.columns):
        raise InputError(f"{settings.path} is JSON Lines, so trace.columns takes names, not positions")
    records = [(number, record) for number, text in sample if (record := _record(text))]
    seen = list(dict.fromkeys(name for _, record in records for name in record))
    names = aliases(settings)
    found = locate(seen, names)
    for value, stated in settings.columns:
        if value not in found and (stated or value in ("time", "key")):
            problem = unknown("field", names[value][0], seen)
            raise remarks.refusal(records[0][0], f"{problem}; trace.columns.{value} names the {value}")
    # One field for each value, so that a line without its url does not fall back on its id.
    names |= {value: [seen[position]] for value, position in found.items()}
    if "op" not in found:
        operations = Operations(settings)
        for name in seen:
            if sum(operations.known(record.get(name, "")) for _, record in records) > len(records) / 2:
                names["op"], found["op"] = [name], seen.index(name)
                break
    for value, position in found.items():
        if getattr(settings.columns, value) is None and seen[position].lower() != value:
            remarks.assume(f"The field {quoted(seen[position])} was read as the {value}.")
    times = [record.get(names["time"][0], "") for _, record in records]
    reader = Cells(settings, remarks, unit=unit_in_name(names["time"][0]), first_times=times)
    return _read(lines, names, reader, remarks)


def _record(text: str) -> dict[str, str] | None:
    """The line's values by dotted path, or None if it is not an object."""
    if "\\x" in text:
        # Bytes outside UTF-8 arrive as \xe9, as do those that nginx escapes. JSON has no such escape.
        text = re.sub(r"\\(.)", lambda found: "\\" * (found[1] == "x") + found[0], text)
    try:
        value = _decode(text.strip().strip("\x1e,"))
        return dict(_flattened(value, "")) if isinstance(value, dict) else None
    except (ValueError, RecursionError):
        return None


def _flattened(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, str):
            # JSON can spell half of a surrogate pair, which no file or terminal can take.
            yield (
                prefix + name,
                value if value.isascii() else value.encode(errors="backslashreplace").decode(),
            )
        elif isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, json.dumps(value)


def _read(
    lines: Iterator[Line], names: dict[str, list[str]], reader: Cells, remarks: Remarks
) -> Iterator[Event]:
    @lru_cache(256)
    def fields_among(fields: tuple[str, ...]) -> dict[str, str]:
        return {value: fields[position] for value, position in locate(fields, names).items()}

    for number, text in lines:
        record = _record(text)
        if record is None:
            if text.strip() in ("", "[", "]") or text.lstrip().startswith(("#", "//")):
                remarks.skip(number, "a comment or a bracket" if text.strip() else "empty")
            else:
                remarks.reject(number, "not a JSON object", text)
            continue
        values = {value: record[field] for value, field in fields_among(tuple(record)).items()}
        try:
            event = reader.event(
                number,
                values.get("time", ""),
                values.get("key", ""),
                values.get("op", "read"),
                values.get("size", ""),
            )
        except Unreadable as problem:
            remarks.reject(number, str(problem), text)
        except Ambiguous as problem:
            raise remarks.refusal(number, problem) from None
        else:
            if "op" not in values:
                remarks.keep(number, "there is no op, which was taken as a read")
            if event:
                yield event
