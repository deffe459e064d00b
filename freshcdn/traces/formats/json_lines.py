"""JSON Lines: one object a line."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from functools import lru_cache, reduce
from typing import Any

import polars as pl

from freshcdn.core.errors import InputError
from freshcdn.traces.ahead import map_ahead
from freshcdn.traces.fields import url
from freshcdn.traces.fields.choice import choose
from freshcdn.traces.fields.names import USUAL
from freshcdn.traces.fields.sample import REQUEST_LINE, Field, fields_of
from freshcdn.traces.formats.layout import (
    Layout,
    Text,
    chosen_layout,
    frame_of,
    in_order,
)
from freshcdn.traces.operations import Operations
from freshcdn.traces.remarks import NotALog
from freshcdn.traces.text.lines import Block, Line
from freshcdn.traces.text.table import TITLE_LINES, locate

Path = tuple[str, ...]

_MOST_FIELDS = 1000
_EDGE_LOG_FORMAT = "1"
_A_REQUEST = re.compile(REQUEST_LINE)
_A_QUERY = rf'(?i)[".](?:{"|".join(USUAL["query"].replace("_", "[-_.]?").split())})" *: *"[^"-]'
# Numbers stay text: a time keeps every digit, and the key 1.10 is not the key 1.1.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def layout(text: Text) -> Layout | None:
    lines = [(line, record) for line in text.sample if (record := _by_path(line[1]))]
    # Start-up lines have fields too, and some of them look like paths.
    known = lru_cache(1024)(Operations(text.settings).known)
    requests = [
        pair
        for pair in lines
        if any(known(value[:20]) or _A_REQUEST.match(value) for value in pair[1].values())
    ]
    if not requests:
        numbers = {number for (number, _), _ in lines}
        others = (line for number, line in text.sample if number not in numbers)
        if min(numbers, default=math.inf) > text.sample[0][0] + TITLE_LINES or any(
            " HTTP/" in line for line in others
        ):
            return None
        requests = lines
    paths = {".".join(path): path for _, record in requests for path in record}
    if any(record.get(("freshcdn_log",), _EDGE_LOG_FORMAT) != _EDGE_LOG_FORMAT for _, record in requests):
        raise InputError(
            f"{text.remarks.path} was written by a later release of freshcdn; upgrade to read it"
        )
    if any(type(column) is int for _, column in text.settings.columns):
        raise InputError(f"{text.remarks.path} is JSON Lines, so trace.columns takes names, not positions")
    if len(paths) == 1 and next(iter(requests[0][1].values())).startswith("[{"):
        problem = "the records are in a list; jq -c '.[][]' makes one JSON object a line of it"
        raise NotALog(text.remarks.refusal(requests[0][0][0], problem))
    names = list(paths)[:_MOST_FIELDS]
    fields = fields_of(names, [[record.get(paths[name], "") for name in names] for _, record in requests])
    choice = choose(fields, text.settings, text.remarks, requests[0][0][0], "field")
    reader = _Reader({value: paths[names[field.position]] for value, field in choice.fields.items()}, text)
    reader.check([line for line, _ in requests[:200]])
    reader.awaits_query = choice.may_lack_query
    found = chosen_layout(
        "jsonl", map_ahead(reader.frame, text.blocks), choice, text.settings, text.remarks, "field"
    )
    if text.wrapped:
        found.excuse = lambda line: None if re.search(r"\b(GET|PUT)\b", line) else "a message, and no request"
    return found


def record_of(text: str) -> dict[str, str] | None:
    """The line's values by dotted path, or None if it is not an object."""
    record = _by_path(text)
    return None if record is None else {".".join(path): value for path, value in record.items()}


def _by_path(text: str) -> dict[Path, str] | None:
    if "{" not in text[:200]:
        return None
    if "\\x" in text:
        # Bytes outside UTF-8 arrive as \xe9, as do those that nginx escapes. JSON has no such escape.
        text = re.sub(r"\\(.)", lambda found: "\\" * (found[1] == "x") + found[0], text)
    try:
        value = _decode(text.strip().strip("\x1e,"))
        return dict(_flattened(value, ())) if isinstance(value, dict) else None
    except (ValueError, RecursionError):
        return None


def _flattened(record: dict[str, Any], prefix: Path) -> Iterator[tuple[Path, str]]:
    for name, value in record.items():
        path = (*prefix, _whole(name))
        if isinstance(value, str):
            yield path, _whole(value)
        elif isinstance(value, dict):
            yield from _flattened(value, path)
        elif value is not None:
            yield path, json.dumps(value)


def _whole(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no file or terminal can take."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


class _Reader:
    """Polars reads what is regular. A line that it refuses or finds lacking is read again by `json`."""

    def __init__(self, paths: dict[str, Path], text: Text) -> None:
        self._text, self._is_exact = text, False
        self.awaits_query = False
        """Akamai and others leave an empty field out, so the first query may come after the sample."""
        self._use(paths)

    def _use(self, paths: dict[str, Path]) -> None:
        self._paths, self._schema = paths, _schema(list(paths.values()))
        # One field for each value, so that a line without its url does not fall back on its id.
        names = {value: [".".join(path)] for value, path in paths.items()}
        self._among = lru_cache(256)(lambda fields: locate(fields, names))

    def check(self, lines: list[Line]) -> None:
        """Polars passes a number through a float, which changes long times and keys such as 1.10."""
        quick = self._quick("\n".join(line for _, line in lines).encode(), pl.Series([n for n, _ in lines]))
        exact = self._exact(lines)
        for value in {"time", "key"} & self._paths.keys() if quick is not None else ():
            assert quick is not None
            for ours, theirs in zip(exact[value], quick[value], strict=True):
                if (
                    theirs is not None
                    and ours != theirs
                    and (value == "key" or not _same_number(ours, theirs))
                ):
                    self._is_exact = True

    def _look_for_query(self, block: Block) -> None:
        lines = block.frame()["text"]
        for line in lines.filter(lines.str.contains(_A_QUERY))[:200]:
            for path, value in (_by_path(line) or {}).items():
                field = Field(0, ".".join(path), [value])
                if field.values and field.rank(USUAL["query"]) is not None and url.may_be_query(field):
                    self.awaits_query = False
                    self._use(self._paths | {"query": path})
                    self._text.remarks.assume(f"The field {field.label} was read as the query.")
                    return

    def frame(self, block: Block) -> pl.DataFrame:
        if self.awaits_query:
            self._look_for_query(block)
        rows, lines = self._quick(block.data, block.numbers()), None
        if rows is None:
            lines = block.frame()
            regular = lines.filter(
                pl.col("text").str.contains(r"^\{.*\}$"), ~pl.col("text").str.contains("\\x", literal=True)
            )
            rows = self._quick(Block.of(0, regular["text"]).data, regular["line"])
        if rows is None:
            return self._exact(block.lines())
        key = pl.col("key" if "key" in self._paths else "request")
        needed = [value for value in ("time", "op") if value in self._paths]
        rows = rows.filter(
            pl.all_horizontal(pl.col(needed).is_not_null(), ~key.str.contains("\0", literal=True))
        )
        if len(rows) == block.count:
            return rows
        lines = block.frame() if lines is None else lines
        return in_order(
            rows, self._exact(lines.filter(~pl.col("line").is_in(rows["line"].implode())).iter_rows())
        )

    def _quick(self, data: bytes, numbers: pl.Series) -> pl.DataFrame | None:
        with suppress(pl.exceptions.PolarsError):
            if not self._is_exact and len(rows := pl.read_ndjson(data, schema=self._schema)) == len(numbers):
                columns = {
                    value: reduce(lambda column, name: column.struct.field(name), path[1:], rows[path[0]])
                    for value, path in self._paths.items()
                }
                return pl.DataFrame({"line": numbers, **columns})
        return None

    def _exact(self, lines: Iterable[Line]) -> pl.DataFrame:
        rows, remarks = [], self._text.remarks
        for number, line in lines:
            if (record := record_of(line)) is not None:
                values, positions = list(record.values()), self._among(tuple(record))
                rows.append(
                    (number, line, *(values[positions[v]] if v in positions else None for v in self._paths))
                )
            elif line.strip() in ("", "[", "]") or line.lstrip().startswith(("#", "//")):
                remarks.skip(number, "a comment or a bracket" if line.strip() else "empty")
            elif (
                not line.lstrip().startswith("{")
                and (self._text.wrapped or "status" in self._paths)
                and '":' not in line
            ):
                remarks.skip(number, "a message, and no request")
            else:
                remarks.reject(number, "not a JSON object", line)
        return frame_of(rows, list(self._paths))


def _schema(paths: list[Path]) -> dict[str, Any]:
    inner = {path[0]: [other[1:] for other in paths if other[0] == path[0]] for path in paths}
    return {name: pl.Struct(_schema(rest)) if all(rest) else pl.String for name, rest in inner.items()}


def _same_number(one: str, other: str) -> bool:
    try:
        return Decimal(one) == Decimal(other)
    except (InvalidOperation, TypeError):
        return False
