"""A CSV of each object's request and update rate, such as `freshcdn plan` exports."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.core.errors import InputError
from freshcdn.traces.remarks import Ambiguous, Remarks, Unreadable, quoted
from freshcdn.traces.settings import MAX_KEYS, MAX_SIZE
from freshcdn.traces.text import table
from freshcdn.traces.text.decimals import Numbers
from freshcdn.traces.text.lines import Line, read_lines, sampled

_MAX_RATE = 1e12
_RATES = ("request_rate", "update_rate")
_ALIASES = {
    "key": ["key", "url", "path", "object", "object_id", "id", "name"],
    "request_rate": ["request_rate", "request_rate_1_s", "requests_per_second", "read_rate"],
    "update_rate": ["update_rate", "update_rate_1_s", "updates_per_second", "write_rate"],
    "size": ["size", "size_bytes", "bytes"],
    "policy": ["policy"],
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


@dataclass(frozen=True, eq=False)
class Rates:
    """Objects in file order. Rates are per second."""

    keys: Sequence[str] = field(repr=False)
    request_rate: Floats
    update_rate: Floats
    sizes: Ints
    """−1 where unknown."""
    notes: tuple[str, ...]


def read_rates(path: str) -> Rates:
    """Unlike a trace's line, a row here is a whole object, so one that cannot be read is an error."""
    remarks = Remarks(path)
    with closing(read_lines(path, max_line=2**20, max_bytes=2**34)) as source:
        sample, lines = sampled(source)
        delimiter, header, columns = _find_header(sample, remarks)
        numbers = Numbers(None, usual=None if delimiter == ";" else ".", fix="add a 0 after its last decimal")
        first_rows = [table.split(text, delimiter) or [] for number, text in sample if number > header[0]]
        numbers.learn(row[columns[rate]] for row in first_rows for rate in _RATES if columns[rate] < len(row))
        rows = table.rows(lines, delimiter, header[0] + 1, header[0], remarks)
        return _read(rows, header[1], columns, numbers, remarks)


def _find_header(sample: list[Line], remarks: Remarks) -> tuple[str, table.Row, dict[str, int]]:
    if not sample:
        raise InputError(f"{remarks.path} is empty")
    best, missing = sample[0][0], list(_RATES)
    for delimiter, (number, cells) in table.candidates(sample, table.DELIMITERS):
        columns = table.locate(cells, _ALIASES)
        absent = [rate for rate in _RATES if rate not in columns]
        if not absent:
            table.refuse_twins((number, cells), columns.values(), remarks)
            return delimiter, (number, cells), columns
        if len(absent) < len(missing):
            best, missing = number, absent
    raise remarks.refusal(
        best,
        f"no column is named {' or '.join(missing)} in {quoted(dict(sample)[best])}; "
        "a rates file has the header key,request_rate,update_rate, and may add size",
    )


def _read(
    rows: Iterator[table.Row], header: list[str], columns: dict[str, int], numbers: Numbers, remarks: Remarks
) -> Rates:
    objects: dict[str, int] = {}
    first_lines = array("q")
    requests, updates, sizes = array("d"), array("d"), array("q")
    for number, cells in rows:
        try:
            if any(cell.strip() for cell in cells[len(header) :]):
                raise Unreadable("too many cells (a value that holds the delimiter needs quotes)")
            padded = cells + [""] * (len(header) - len(cells))
            request, update = (_rate(padded[columns[rate]], rate, numbers) for rate in _RATES)
            size = _size(padded[columns["size"]], numbers) if "size" in columns else -1
            key = _unguarded(padded[columns["key"]].strip()) if "key" in columns else str(len(objects))
            if not key:
                raise Unreadable("the key is empty")
        except (Unreadable, Ambiguous) as problem:
            if reason := table.why_not_data(cells, header):
                remarks.skip(number, reason)
                continue
            raise remarks.refusal(number, problem) from None
        if key.lower() in ("total", "sum") and len(requests) > 1 and np.isclose(request, sum(requests), 1e-3):
            remarks.skip(number, "the total of the rows above")
            continue
        if (twin := objects.setdefault(key, len(requests))) < len(requests):
            # A plan has a row for each policy and group of edges. Elsewhere a twin may be meant to add up.
            if "policy" in columns and (request, update, size) == (
                requests[twin],
                updates[twin],
                sizes[twin],
            ):
                remarks.skip(number, "the same object in another row of the plan")
                continue
            raise remarks.refusal(number, f"the key {quoted(key)} is on line {first_lines[twin]} too")
        if len(objects) > MAX_KEYS:
            raise remarks.refusal(number, f"catalog.rates may hold at most {MAX_KEYS:,} objects")
        if "\\x" in key:
            remarks.keep(
                number, "the key has bytes shown as \\xNN; save the file as UTF-8 to see its letters"
            )
        first_lines.append(number)
        requests.append(request)
        updates.append(update)
        sizes.append(size)
    if remarks.unreadable:
        raise InputError(remarks.first_unreadable)
    if not objects:
        raise InputError(f"{remarks.path} is empty: it has a header but no objects")
    if "key" not in columns:
        remarks.assume("No column is named key, so the objects are named by their position, from 0.")
    return Rates(
        list(objects), np.array(requests), np.array(updates), np.array(sizes), tuple(remarks.sentences())
    )


def _rate(cell: str, name: str, numbers: Numbers) -> float:
    try:
        rate = float(numbers.read(cell))
    except Unreadable:
        raise Unreadable(f"{name} is {quoted(cell)}, which is not a number") from None
    except Ambiguous as problem:
        raise Ambiguous(f"{name}: {problem}") from None
    if not 0 <= rate <= _MAX_RATE:
        raise Unreadable(f"{name} is {quoted(cell)}, but must be at least 0 and at most {_MAX_RATE:g}")
    return rate


def _size(cell: str, numbers: Numbers) -> int:
    try:
        size = int(cell) if cell.isdecimal() and len(cell) < 19 else numbers.size(cell)
    except Unreadable:
        raise Unreadable(f"size is {quoted(cell)}, which is not a number of bytes") from None
    if size > MAX_SIZE:
        raise Unreadable(f"size is {quoted(cell)}, but must be at most {MAX_SIZE:,} bytes")
    return size


def _unguarded(cell: str) -> str:
    """Take off the apostrophe that our exports put before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and cell.lstrip("' ").startswith(_FORMULA_STARTS) else cell
