"""What every format is read into: columns of text, named for the values that they hold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from freshcdn.traces.fields.choice import Choice
from freshcdn.traces.fields.names import unit_in_name
from freshcdn.traces.fields.sample import Spelling
from freshcdn.traces.remarks import Remarks
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.lines import Block, Line
from freshcdn.traces.text.table import column_name


@dataclass(frozen=True)
class Text:
    """A text file that has not been read yet, and its first lines that hold anything."""

    sample: list[Line]
    blocks: Iterator[Block]
    settings: TraceSettings
    remarks: Remarks
    wrapped: bool = False
    """Whether it is a container's or a system's output, where other lines are to be expected."""


@dataclass
class Layout:
    format: str
    frames: Iterator[pl.DataFrame]
    """Each has `line`, and perhaps the line's `text`, beside the values that `Choice.fields` lists."""
    sources: dict[str, str] = field(default_factory=dict)
    """The field that each value is taken from, where that had to be chosen."""
    as_written: bool = False
    own_records: str | None = None
    spelling: Spelling | None = None
    zero_is_unknown: bool = False
    """Whether a size of 0 stands for a miss."""
    excuse: Callable[[str], str | None] = lambda _: None
    """Why a line that cannot be read was never meant as data, if so."""
    first_times: Sequence[str] = ()
    unit: str | None = None
    usual_mark: str | None = "."
    doubtful_mark: bool = False


def chosen_layout(
    name: str,
    frames: Iterator[pl.DataFrame],
    choice: Choice,
    settings: TraceSettings,
    remarks: Remarks,
    noun: str,
) -> Layout:
    """The layout of a file whose fields had to be chosen, with a note of the choice."""
    fields = choice.fields
    guessed = [
        (found.label, value)
        for value, found in fields.items()
        if not getattr(settings.columns, value, None)
        and column_name(found.name) != value
        and value not in ("kind", "control")
    ]
    if guessed:
        (label, value), *others = guessed
        rest = "".join(f", {label} as the {value}" for label, value in others)
        remarks.assume(f"The {noun} {label} was read as the {value}{rest}.")
    for doubt in choice.doubts:
        remarks.warn(f"{doubt}.")
    if settings.paths and not {"op", "request"} & fields.keys():
        remarks.assume(f"No {noun} is named op, so every row is a read; trace.columns.op names one.")
    time = fields.get("time")
    return Layout(
        "kvcache" if "count" in fields and name == "csv" else name,
        frames,
        {value: found.name or f"{noun} {found.label}" for value, found in fields.items()},
        as_written=choice.as_written,
        own_records=choice.own_records,
        spelling=choice.spelling,
        zero_is_unknown="count" in fields,
        first_times=time.values if time else (),
        unit=unit_in_name(time.name) if time else None,
    )


def frame_of(rows: Sequence[Sequence[object]], values: Sequence[str]) -> pl.DataFrame:
    """From rows of a line's number, its text and its values."""
    schema = pl.Schema({"line": pl.Int64} | dict.fromkeys(["text", *values], pl.String))
    return (
        pl.DataFrame(dict(zip(schema, zip(*rows, strict=True), strict=False)), schema)
        if rows
        else schema.to_frame()
    )


def in_order(*frames: pl.DataFrame) -> pl.DataFrame:
    filled = [frame for frame in frames if len(frame)] or [frames[0]]
    return filled[0] if len(filled) == 1 else pl.concat(filled, how="diagonal").sort("line")
