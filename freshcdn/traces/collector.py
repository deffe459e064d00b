"""Numbers the keys of events and spools them, within the limits that hold over all the files."""

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.traces import validators
from freshcdn.traces.keys import Keys
from freshcdn.traces.remarks import Remarks, counted
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.spool import CHUNK, RECORD, Records, Spool
from freshcdn.traces.text.times import SECOND

_CONTROLS = r"(?i)max-?age|no-store|no-cache|private"


class Collector:
    def __init__(self, settings: TraceSettings, remarks: Remarks) -> None:
        self._settings, self._remarks = settings, remarks
        self._keys, self._sizes = Keys(), np.zeros(0, np.int64)
        self._events, self._sightings = Spool(), Spool(validators.SIGHTING)
        self._controlled = np.zeros(0, bool)
        self.lines = 0
        self.writes = 0
        self._latest = np.iinfo(np.int64).min
        self._late, self._most_late = 0, 0
        self._first_late: tuple[int, int] | None = None

    def begin_file(self) -> None:
        self._latest = np.iinfo(np.int64).min

    def add(self, events: pl.DataFrame) -> None:
        known, lines = len(self._keys), events["line"].to_numpy()
        numbers = self._keys.numbers(events["key"], events.get_column("host", default=None))
        counts = events["count"].to_numpy() if "count" in events.columns else np.ones(len(lines), np.int64)
        self._hold_limits(numbers, counts, lines)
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
        self._controlled = np.pad(self._controlled, (0, len(self._keys) - known))
        if "control" in events.columns:
            self._controlled[
                numbers[events["control"].str.contains(_CONTROLS).fill_null(False).to_numpy()]
            ] = True
        times, records = events["time"].to_numpy(), np.empty(len(events), RECORD)
        records["time"], records["key"], records["write"] = times, numbers, events["write"].to_numpy()
        self._append(records, counts)
        self.lines += len(lines)
        self.writes += int(counts[records["write"]].sum())
        self._count_late(times, lines)
        if "etag" in events.columns or "modified" in events.columns:
            self._sightings.append(validators.sightings(events, numbers))

    def _append(self, records: Records, counts: Ints) -> None:
        """Each record as many times as its count."""
        ends = counts.cumsum()
        if ends[-1] == len(records):
            self._events.append(records)
            return
        for start in range(0, ends[-1], CHUNK):
            self._events.append(
                records[ends.searchsorted(np.arange(start, min(start + CHUNK, ends[-1])), "right")]
            )

    def _hold_limits(self, numbers: Ints, counts: Ints, lines: Ints) -> None:
        keys, events = self._settings.max_keys, self._settings.max_events
        if len(self._keys) > keys:
            line = lines[np.argmax(numbers == keys)]
            raise self._remarks.refusal(line, f"more keys than trace.max_keys of {keys:,}")
        if self._events.length + counts.sum() > events:
            line = lines[counts.cumsum().searchsorted(events - self._events.length, "right")]
            raise self._remarks.refusal(line, f"more events than trace.max_events of {events:,}")

    def _count_late(self, times: Ints, lines: Ints) -> None:
        latest = np.maximum.accumulate(times).clip(self._latest)
        self._latest, delays = latest[-1], latest - times
        if late := int(np.count_nonzero(delays)):
            self._first_late = self._first_late or (len(self._remarks.files), lines[np.argmax(delays > 0)])
            self._late, self._most_late = self._late + late, max(self._most_late, int(delays.max()))

    def finished(self) -> tuple[Spool, Spool, pl.Series, Ints, Bools]:
        """The events and the sightings of validators, each by time. Then the keys, their sizes, and whether
        a logged Cache-Control settles their lifetimes."""
        if self._first_late:
            place = self._remarks.places([self._first_late])
            self._remarks.assume(
                f"Sorted {counted(self._late, 'line')} into time order; the first is {place}, "
                f"and the furthest was {self._most_late / SECOND:g} s late."
            )
        if len(hosts := self._keys.hosts) > 1:
            self._remarks.assume(f"The log has {len(hosts):,} hosts, so each key starts with its host.")
        keys, numbers = self._keys.spelt()
        if (bare := keys.str.ends_with("?").sum()) and bare == keys.str.contains("?", literal=True).sum():
            self._remarks.warn(
                f"every query in the log is empty, on {counted(int(bare), 'key')}, so URLs that differ in it "
                "may count as one. Squid logs queries only with strip_query_terms off."
            )
        events, sightings, sizes, controlled = self._events, self._sightings, self._sizes, self._controlled
        if numbers is not None:
            events, sightings, sizes = (
                events.renumbered(numbers),
                sightings.renumbered(numbers),
                np.full(len(keys), -1),
            )
            np.maximum.at(sizes, numbers, self._sizes)
            controlled = np.bincount(numbers, controlled, len(keys)) > 0
        return events.sorted(), sightings.sorted(), keys, sizes, controlled
