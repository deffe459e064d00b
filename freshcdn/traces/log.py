"""The files of a log, read one after another into numbered events on disk."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import polars as pl

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.core.errors import InputError
from freshcdn.traces.collector import Collector
from freshcdn.traces.events import Events
from freshcdn.traces.formats import layout_of
from freshcdn.traces.formats.layout import Layout
from freshcdn.traces.remarks import Empty, NotALog, Remarks, counted
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.spool import Spool
from freshcdn.traces.text.containers import Budget, contents
from freshcdn.traces.text.files import found_files

_SHARED_WITH_CHANGES = {
    "changes",
    "encoding",
    "date_order",
    "max_unreadable",
    "max_line",
    "max_bytes",
    "max_events",
    "max_keys",
}


@dataclass(frozen=True)
class FirstEvent:
    """How the first line that held an event was read."""

    file: str
    line: int
    time: int
    """Nanoseconds."""
    key: str
    write: bool
    size: int
    texts: dict[str, str]
    """By value, as the file has them."""
    sources: dict[str, str]
    """By value, the field that it is in."""


@dataclass(frozen=True)
class Log:
    format: str
    events: Spool
    """By time."""
    sightings: Spool
    keys: pl.Series
    sizes: Ints
    controlled: Bools
    writes: int
    errors: int | None
    """None if no status is logged."""
    lacks_zone: bool
    first: FirstEvent


def read_log(settings: TraceSettings, remarks: Remarks) -> Log:
    collector, budget = Collector(settings, remarks), Budget(settings.max_bytes)
    formats: Counter[str] = Counter()
    left_out: list[NotALog] = []
    first: tuple[str, dict[str, Any], dict[str, str], Layout] | None = None
    errors, has_status, lacks_zone = 0, False, False
    files = found_files(settings.paths or [settings.changes or ""], settings.changes, remarks)
    for path, in_folder in files:
        with closing(contents(path, budget)) as members:
            for content in members:
                remarks.files.append(content.name)
                try:
                    layout = layout_of(content, budget, settings, remarks)
                except NotALog as problem:
                    if not (in_folder or content.in_archive or isinstance(problem, Empty)):
                        raise
                    left_out.append(problem)
                    continue
                events = Events(layout, settings, remarks)
                collector.begin_file()
                for rows in events:
                    first = first or (content.name, rows.row(0, named=True), events.first, layout)
                    has_status |= "status" in rows.columns
                    collector.add(rows)
                formats[layout.format] += 1
                errors, lacks_zone = errors + events.errors, lacks_zone or events.times.lacks_zone
    _remark_on_files(formats, left_out, remarks)
    _refuse_if_mostly_lost(collector.lines, settings, remarks)
    assert first
    spool, sightings, keys, sizes, controlled = collector.finished()
    name, row, texts, layout = first
    event = FirstEvent(
        name, row["line"], row["time"], keys[0], row["write"], row["size"], texts, layout.sources
    )
    if settings.paths:
        _remark_on_errors(errors if has_status else None, spool.length - collector.writes, settings, remarks)
    return Log(
        formats.most_common(1)[0][0],
        spool,
        sightings,
        keys,
        sizes,
        controlled,
        collector.writes,
        errors if has_status else None,
        lacks_zone,
        event,
    )


def read_changes(settings: TraceSettings, remarks: Remarks) -> Log:
    """The file of changes beside a log. The settings that describe the log's layout do not apply to it."""
    own = Remarks(settings.changes or "")
    changes = read_log(TraceSettings(**settings.model_dump(include=_SHARED_WITH_CHANGES)), own)
    for sentence in own.sentences():
        if not sentence.startswith("Sorted"):  # git lists the newest first
            remarks.assume(f"In {own.title}: {sentence}")
    return changes


def _remark_on_files(formats: Counter[str], left_out: list[NotALog], remarks: Remarks) -> None:
    others = [problem for problem in left_out if not isinstance(problem, Empty)]
    if not formats:
        raise next(iter(others or left_out), InputError(f"{remarks.title} has no files"))
    if others:
        reason = str(others[0]).partition(" The fields, each")[0].removesuffix(".")
        remarks.warn(f"left out {counted(len(others), 'file')} in no known format, such as {reason}.")
    if len(remarks.files) > 1:
        kinds = ", ".join(f"{count:,} {name}" for name, count in formats.items())
        empty = len(left_out) - len(others)
        remarks.assume(
            f"Read {counted(formats.total(), 'file')} ({kinds}){f', beside {empty:,} empty' * bool(empty)}."
        )


def _remark_on_errors(errors: int | None, reads: int, settings: TraceSettings, remarks: Remarks) -> None:
    if errors is None and settings.skip_errors:
        remarks.assume(
            "No status is logged, so errors cannot be left out; trace.columns.status names its field."
        )
    elif errors and not settings.skip_errors:
        remarks.assume(
            f"The reads include {counted(errors, 'error')} ({errors / reads:.1%}); "
            "trace.skip_errors = true leaves errors out."
        )


def _refuse_if_mostly_lost(events: int, settings: TraceSettings, remarks: Remarks) -> None:
    bad, share = remarks.unreadable, settings.max_unreadable
    if bad and not events:
        raise InputError(f"{remarks.first_unreadable}. No line could be read.")
    if bad > max(share * (events + bad), share > 0):
        raise InputError(
            f"{remarks.first_unreadable}. In all, {bad:,} of {events + bad:,} lines "
            f"cannot be read, more than trace.max_unreadable = {share:g} allows."
        )
    if not events:
        raise InputError(" ".join([f"{remarks.title} is empty: it has no events.", *remarks.sentences()]))
