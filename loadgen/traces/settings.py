"""The scenario's `[trace]` table."""

import io
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from freshcdn._policies.interface.settings import Settings

MAX_KEYS = 20_000_000
MAX_SIZE = 64 * 2**20

Column = Annotated[str, Field(min_length=1)] | Annotated[int, Field(ge=1)]


class Columns(Settings):
    """Where each value is: a column's name, its position from 1, or a dotted path into a JSON object."""

    time: Column | None = None
    key: Column | None = None
    op: Column | None = None
    size: Column | None = None


class TraceSettings(Settings):
    path: str = Field(min_length=1)
    train: float | None = Field(None, gt=0, lt=1)
    """The share of the trace's time that rates are fitted on. Only the rest is replayed and scored."""
    format: Literal["auto", "csv", "tsv", "jsonl", "clf", "twitter"] = "auto"
    """`clf` covers the Common and the Combined Log Format."""
    columns: Columns = Columns()
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    time_format: str | None = None
    """A `strptime` pattern, for times that are neither numbers nor ordinary dates."""
    date_order: Literal["dmy", "mdy"] | None = None
    """How to read 01/02/2024."""
    reads: tuple[str, ...] = ()
    """Further operations that count as requests."""
    writes: tuple[str, ...] = ()
    """Further operations that count as updates."""
    max_unreadable: float = Field(0.05, ge=0, le=1)
    """The share of lines that may be skipped as unreadable. Above 0, one such line is always allowed."""
    max_line: int = Field(2**20, ge=1, le=2**26)
    """Characters."""
    max_bytes: int = Field(2**37, ge=1, le=2**50)
    """After decompression."""
    max_events: int = Field(10**9, ge=1, le=10**12)
    max_keys: int = Field(MAX_KEYS, ge=1, le=MAX_KEYS)
    max_size: int = Field(MAX_SIZE, ge=0, le=MAX_SIZE)
    """Larger objects are replayed with this many bytes."""

    @field_validator("format", "time_unit", "date_order", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @field_validator("reads", "writes", mode="before")
    @classmethod
    def _one_or_many(cls, words: Any) -> Any:
        words = words if isinstance(words, list | tuple) else [words]
        return [str(word) if type(word) is int else word for word in words]

    @field_validator("delimiter")
    @classmethod
    def _can_delimit(cls, delimiter: str | None) -> str | None:
        if delimiter is not None and delimiter in '"\r\n\0':
            raise ValueError(f"{delimiter!r} cannot separate columns")
        return delimiter

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not a text encoding; try utf-8, cp1252 or utf-16") from None
        return name
