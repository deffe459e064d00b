"""TOML as people save it, and TOML as we write it."""

import json
import re
import tomllib
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from freshcdn.core.errors import InputError

_UNDECODED = re.compile("[\udc80-\udcff]")
_FIXES = (
    (r"=\s*[-+]?\d{1,3}(,\d{3})+\s*(#|$)", "write numbers without commas, as in 1000 or 1.5"),
    (r"=\s*[-+]?\d+,\d+", "write decimals with a point, as in 1.5"),
    (r"=\s*[-+]?(\.\d|\d+\.\s*(#|$))", "write a digit on each side of the point, as in 0.5"),
    (r"[“”‘’„]", 'use straight quotes (")'),
    (r"=\s*(?i:true|false|yes|no)\s*(#|$)", "write true or false, in lower case"),
    (r'=\s*"[^"]*\\', "write a path with / or put it in single quotes"),
    (r"=\s*[A-Za-z_/][^\"']*$", "put text in quotes"),
    (r"^\s*[\w.]+\s*:", "write key = value"),
    (r"^\s*(;|//)", "start a comment with #"),
)


def parse_toml(text: str, where: str) -> dict[str, Any]:
    """Parse text that was decoded with `surrogateescape`: a code page is harmless only in comments."""
    lines = re.split(r"\r+\n|\r|\n", text.rstrip("\x1a"))
    # Text pasted from a web page is indented and padded with no-break spaces.
    lines = [_plain_spaces(line) for line in lines]
    try:
        table = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if not place:
            raise InputError(f"{where} is not valid TOML: {error}") from None
        line = lines[int(place[1]) - 1].strip()
        fix = next((fix for pattern, fix in _FIXES if re.search(pattern, line[:200])), None)
        problem = fix or f"not valid TOML ({str(error)[: place.start()]})"
        raise InputError(f"{where}, line {place[1]}: {line[:80]!r}: {problem}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{where} has a value that is too long or too deeply nested") from None
    if _UNDECODED.search(json.dumps(table, ensure_ascii=False, default=str)):
        numbers = (n for n, line in enumerate(lines, 1) if _UNDECODED.search(_before_comment(line)))
        raise InputError(f"{where}, line {next(numbers, 1)}: this text is not UTF-8; save the file as UTF-8")
    return table


def line_of(text: str, location: Sequence[str | int]) -> int | None:
    """The line that sets a key, or else the nearest table around it. `tomllib` keeps no positions."""
    lines = re.split(r"\r+\n|\r|\n", text)

    def depth(count: int) -> tuple[int, int]:
        """How much of the location so many lines hold, once a value that they cut short is left out."""
        for whole in range(count, 0, -1):
            with suppress(InputError):
                return _steps_into(parse_toml("\n".join(lines[:whole]), ""), location), whole
        return 0, 0

    deepest = depth(len(lines))[0]
    before = bisect_left(range(len(lines) + 1), deepest, key=lambda count: depth(count)[0]) - 1
    return depth(before)[1] + 1 if deepest else None


def _steps_into(value: Any, location: Sequence[str | int]) -> int:
    for steps, step in enumerate(location):
        try:
            value = value[step]
        except (LookupError, TypeError):
            return steps
    return len(location)


def _plain_spaces(line: str) -> str:
    if "\xa0" not in line:
        return line
    return re.sub(r"""("(?:[^"\\]|\\.)*"|'[^']*')|\xa0""", lambda found: found[1] or " ", line)


def _before_comment(line: str) -> str:
    found = re.match(r"""(?:"[^"]*"|'[^']*'|[^#])*""", line)
    return found[0] if found else line


def write_toml(document: Mapping[str, Any]) -> str:
    """Scalars first, then tables and lists of tables. TOML has no null, so None is left out."""
    scalars, tables = {}, []
    for key, value in document.items():
        if isinstance(value, Mapping):
            tables.append([f"[{key}]", *_pairs(value)])
        elif isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
            tables += [[f"[[{key}]]", *_pairs(item)] for item in value]
        else:
            scalars[key] = value
    return "\n\n".join("\n".join(block) for block in (_pairs(scalars), *tables)) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(_pairs(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
