"""The scenario's `[trace]` table."""

import io
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from freshcdn.core.settings import Settings

MAX_KEYS = 20_000_000
MAX_SIZE = 64 * 2**20
STANDARD_INPUT = "-"

Column = Annotated[str, Field(min_length=1)] | Annotated[int, Field(ge=1)]
Extra = Literal[False] | Column | None
"""A value that a file need not have. False says that no field holds it."""


class Columns(Settings):
    """Where each value is: a column's name, its position from 1, or a dotted path into a JSON object."""

    time: Column | None = None
    key: Column | None = None
    op: Column | None = None
    size: Column | None = None
    host: Extra = None
    query: Extra = None
    status: Extra = None
    etag: Extra = None
    modified: Extra = None


class TraceSettings(Settings):
    path: str | tuple[str, ...] | None = None
    """Files, globs and folders, or - for standard input."""
    changes: str | None = Field(None, min_length=1)
    """A file of time,key that says when objects changed."""
    updates: tuple[Literal["auto", "writes", "changes", "validators", "catalog"], ...] = Field(
        ("auto",), min_length=1
    )
    """`auto` takes the writes, and `changes` or else the validators. With none of them it is [catalog]."""
    skip_errors: bool = False
    """Leave out the reads that were answered with a status of 400 or more."""
    train: float | None = Field(None, gt=0, lt=1)
    """The share of the trace's time that rates are fitted on. Only the rest is replayed and scored."""
    format: Literal[
        "auto",
        "csv",
        "tsv",
        "jsonl",
        "parquet",
        "w3c",
        "clf",
        "alb",
        "s3",
        "haproxy",
        "squid",
        "envoy",
        "heroku",
        "text",
        "twitter",
        "kvcache",
        "oraclegeneral",
    ] = "auto"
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

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path or ()

    def takes(self, source: str) -> bool:
        """Whether updates from this source are used, if there are any."""
        if "auto" in self.updates:
            # A validator would show the changes of the file a second time, as they go live.
            return source != "validators" or not self.changes
        return source in self.updates

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not self.paths and not self.changes:
            raise ValueError("trace.path is missing")
        if len(set(self.updates)) > 1 and {"auto", "catalog"} & set(self.updates):
            raise ValueError('in updates, "auto" and "catalog" each stand alone')
        if "changes" in self.updates and not self.changes:
            raise ValueError('updates has "changes", but trace.changes names no file')
        if not self.paths and not self.takes("changes"):
            raise ValueError("updates leaves out trace.changes, and there is no trace.path")
        if self.changes == STANDARD_INPUT and STANDARD_INPUT in self.paths:
            raise ValueError("path and changes cannot both be standard input")
        return self

    @field_validator("path", mode="before")
    @classmethod
    def _names_files(cls, path: Any) -> Any:
        paths = path if isinstance(path, list | tuple) else [path]
        if path is not None and not (paths and all(isinstance(each, str) and each for each in paths)):
            raise ValueError("it must be a file's name in quotes, or a list of them")
        return paths[0] if len(paths) == 1 else path

    @field_validator("format", "time_unit", "date_order", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @field_validator("reads", "writes", "updates", mode="before")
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
