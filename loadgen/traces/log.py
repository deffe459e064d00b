"""The files of a log, read into numbered events on disk."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from freshcdn._loadgen.traces import validators
from freshcdn._loadgen.traces.files import found_files
from freshcdn._loadgen.traces.formats import read_events
from freshcdn._loadgen.traces.keys import Keys
from freshcdn._loadgen.traces.lines import read_lines
from freshcdn._loadgen.traces.remarks import Remarks, counted
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.spool import CHUNK, RECORD, Spool
from freshcdn._loadgen.traces.times import SECOND
from freshcdn._policies.interface.errors import InputError
from freshcdn._policies.interface.model import Ints


@dataclass(frozen=True)
class Log:
    format: str
    events: Spool
    """By time."""
    sightings: Spool
    keys: pl.Series
    sizes: Ints
    writes: int
    errors: int


class _Collector:
    """Numbers the keys of events, spools them, and holds the limits over all the files."""

    def __init__(self, settings: TraceSettings, remarks: Remarks) -> None:
        self._settings, self._remarks = settings, remarks
        self._keys, self._sizes = Keys(), np.zeros(0, np.int64)
        self.events, self._sightings = Spool(), Spool(validators.SIGHTING)
        self._writes = 0
        self._latest = np.iinfo(np.int64).min
        self._late, self._most_late, self._first_late = 0, 0, ""

    def begin_file(self) -> None:
        self._latest = np.iinfo(np.int64).min

    def add(self, events: pl.DataFrame) -> None:
        known, lines = len(self._keys), events["line"].to_numpy()
        numbers = self._keys.numbers(events["key"], events.get_column("host", default=None))
        self._hold_limits(numbers, lines)
        if len(self._keys) > known and not self._settings.encoding:
            firsts = np.flatnonzero(
                np.diff(np.maximum.accumulate(numbers).clip(known - 1), prepend=known - 1)
            )
            escaped = events["key"].gather(firsts).str.contains("\\x", literal=True).to_numpy()
            self._remarks.keep(
                lines[firsts[escaped]], "a new key has bytes shown as \\xNN; trace.encoding names a code page"
            )
        self._sizes = np.pad(self._sizes, (0, len(self._keys) - known), constant_values=-1)
        np.maximum.at(self._sizes, numbers, events["size"].to_numpy())
        times, records = events["time"].to_numpy(), np.empty(len(events), RECORD)
        records["time"], records["key"], records["write"] = times, numbers, events["write"].to_numpy()
        self.events.append(records)
        self._writes += int(events["write"].sum())
        self._count_late(times, lines)
        if "etag" in events.columns or "modified" in events.columns:
            self._sightings.append(validators.sightings(events, numbers))

    def _hold_limits(self, numbers: Ints, lines: Ints) -> None:
        keys, events = self._settings.max_keys, self._settings.max_events
        if len(self._keys) > keys:
            line = lines[np.argmax(numbers == keys)]
            raise self._remarks.refusal(line, f"more keys than trace.max_keys of {keys:,}")
        if self.events.length + len(lines) > events:
            line = lines[events - self.events.length]
            raise self._remarks.refusal(line, f"more events than trace.max_events of {events:,}")

    def _count_late(self, times: Ints, lines: Ints) -> None:
        latest = np.maximum.accumulate(times).clip(self._latest)
        self._latest, delays = latest[-1], latest - times
        if late := int(np.count_nonzero(delays)):
            self._first_late = self._first_late or self._remarks.place(lines[np.argmax(delays > 0)])
            self._late, self._most_late = self._late + late, max(self._most_late, int(delays.max()))

    def log(self, format_name: str, errors: int) -> Log:
        if self._late:
            self._remarks.assume(
                f"Sorted {counted(self._late, 'line')} into time order; the first is {self._first_late}, "
                f"and the furthest was {self._most_late / SECOND:g} s late."
            )
        if len(hosts := self._keys.hosts) > 1:
            self._remarks.assume(f"The log has {len(hosts):,} hosts, so each key starts with its host.")
        keys, numbers = self._keys.spelt()
        events, sightings, sizes = self.events, self._sightings, self._sizes
        if numbers is not None:
            events, sightings, sizes = (
                events.renumbered(numbers),
                sightings.renumbered(numbers),
                np.full(len(keys), -1),
            )
            np.maximum.at(sizes, numbers, self._sizes)
        return Log(format_name, events.sorted(), sightings.sorted(), keys, sizes, self._writes, errors)


def read_log(settings: TraceSettings, remarks: Remarks) -> Log:
    collector, files = (
        _Collector(settings, remarks),
        found_files(settings.paths or [settings.changes or ""], settings.changes, remarks),
    )
    for path, _ in files:
        remarks.begin(path, several=len(files) > 1)
        collector.begin_file()
        lines = read_lines(
            path, encoding=settings.encoding, max_line=settings.max_line, max_bytes=settings.max_bytes
        )
        name, events = read_events(lines, settings, remarks)
        while rows := list(islice(events, CHUNK)):
            frame = pl.DataFrame(rows, ["line", "time", "key", "write", "size"], orient="row")
            if not settings.path:
                frame = frame.with_columns(write=True)
            elif not settings.takes("writes"):
                frame = frame.filter(~pl.col("write"))
            if len(frame):
                collector.add(frame)
    _refuse_if_mostly_lost(collector.events.length, settings, remarks)
    return collector.log(name, 0)


def read_changes(settings: TraceSettings, log: Log, remarks: Remarks) -> Log:
    """The file of changes beside a log. The settings that describe the log's layout do not apply to it."""
    own = Remarks(settings.changes or "")
    shared = settings.model_dump(
        include={"changes", "encoding", "date_order"}
        | {name for name in TraceSettings.model_fields if name.startswith("max_")}
    )
    changes = read_log(TraceSettings(**shared), own)
    for sentence in own.sentences():
        remarks.assume(f"In {own.title}: {sentence}")
    return changes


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
