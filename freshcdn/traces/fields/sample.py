"""A field with its first values, and the shapes that values have."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

from freshcdn.traces.fields.names import OTHER
from freshcdn.traces.remarks import quoted
from freshcdn.traces.text.table import column_name

_ROWS = 400
_LISTED = 80

BLANK = ("", "-", "(null)", "null")
URL = r"/|[a-zA-Z]+://"
REQUEST_LINE = r'"?[A-Z]{3,10} (/|\*|[a-z]+://)\S*|"?[A-Z]{3,10} .* HTTP/[\d.]+"?$'
DATE = r"\[?(\w{3},? )?(\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4})"
STAMP = DATE + r",?[T:_ ]\s*\d\d?:\d\d"
EPOCH = r"(1\d|20)\d{8}(\d{3}){0,3}([.,]\d+)?$"
HOST = r"(?i:localhost|(?:[a-z0-9_-]+\.)+[a-z][a-z0-9-]*\.?)(?::\d+)?"
ADDRESS = r"(\d+\.\d+\.\d+\.\d+|\[?[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*\]?)(:\d+)?$"
QUERY = r"(?!max-age=|bytes=|Root=)\??[\w.%\[\]-]+=[^\s;=]*(&\S*)?$"
STATUS = r"(10[01]|20[0-6]|30[1-478]|4[0-2]\d|4[459]\d|5[0-3]\d|0+|-1)(\.0)?( [A-Z].*)?$"
ETAG = r'(W/)?(\\x22|\\?")[^"]+(\\x22|")$'
HTTP_DATE = r"\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$"

Spelling = Literal["rootless", "schemeless", "cloudfront"]
"""Paths that lack their first slash, that start with their host, or that were escaped once more."""


@dataclass(eq=False)
class Field:
    position: int
    name: str
    """Empty if the file names no fields."""
    cells: list[str]

    @cached_property
    def values(self) -> list[str]:
        return [cell for cell in self.cells if cell not in BLANK]

    @cached_property
    def distinct(self) -> int:
        return len(set(self.values))

    @cached_property
    def words(self) -> set[str]:
        return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*", self.name)}

    @cached_property
    def _spellings(self) -> list[str]:
        # Azure's tables add a letter for the type.
        steps = re.sub(r"_[sdtb]$| \[UTC\]$", "", self.name).split(".")
        return [column_name("".join(steps[start:])) for start in range(len(steps))]

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else str(self.position + 1)

    def rank(self, names: str) -> int | None:
        """The place of this field's name among these."""
        return next((place for place, name in enumerate(_flat(names)) if name in self._spellings), None)

    def may_be(self, value: str) -> bool:
        return self.words.isdisjoint(OTHER[value].split())

    def share(self, shape: str | Callable[[str], object]) -> float:
        """Of the values that are not blank."""
        fits = re.compile(shape).match if isinstance(shape, str) else shape
        return sum(1 for value in self.values if fits(value)) / max(1, len(self.values))

    @property
    def filled(self) -> float:
        return len(self.values) / max(1, len(self.cells))


@cache
def _flat(names: str) -> list[str]:
    return [column_name(name) for name in names.split()]


def fields_of(names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Field]:
    rows = rows[:: len(rows) // _ROWS + 1]
    return [
        Field(
            position,
            name.strip(),
            [row[position].strip()[:2000] if position < len(row) else "" for row in rows],
        )
        for position, name in enumerate(names)
    ]


def listing(fields: Sequence[Field]) -> str:
    """Each field with a value of it, for a person to choose from."""
    width = max((len(field.label) for field in fields[:_LISTED]), default=0)
    lines = [f"  {field.label:<{width}}  {quoted((field.values or [''])[0])}" for field in fields[:_LISTED]]
    more = [f"  and {len(fields) - _LISTED:,} more"] * (len(fields) > _LISTED)
    return "\n".join(["The fields, each with a value from the file:", *lines, *more])
