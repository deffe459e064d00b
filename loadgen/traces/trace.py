"""A trace file, read once into rates to plan from and events to replay."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from freshcdn._loadgen.traces import fit
from freshcdn._loadgen.traces.events import Event
from freshcdn._loadgen.traces.formats import read_events
from freshcdn._loadgen.traces.lines import read_lines
from freshcdn._loadgen.traces.remarks import Remarks, counted
from freshcdn._loadgen.traces.settings import TraceSettings
from freshcdn._loadgen.traces.spool import CHUNK, RECORD, Spool
from freshcdn._loadgen.traces.times import SECOND
from freshcdn._policies.interface.errors import InputError
from freshcdn._policies.interface.model import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Trace:
    """Objects are numbered by falling fitted request rate. Counts and duration are the scored part's."""

    format: str
    keys: Sequence[str] = field(repr=False)
    sizes: Ints
    """The largest size logged for each object, or −1."""
    has_writes: bool
    notes: tuple[str, ...]
    skipped: int
    """Lines."""
    duration: float
    """Above 0, and above the time of every event."""
    requests: int
    writes: int
    request_rate: Floats
    update_rate: Floats
    _spool: Spool
    _start: int
    _origin: int
    _object_of_key: Ints

    def events(self) -> Iterator[tuple[Floats, Ints, Bools]]:
        """Chunks of time, object and whether it is a write: by time, ties in file order, from time 0."""
        for records in self._spool.chunks(self._start, self._spool.length):
            times = (records["time"] - self._origin) / SECOND
            yield times, self._object_of_key[records["key"]], records["write"].copy()


def read_trace(settings: TraceSettings) -> Trace:
    remarks = Remarks(settings.path)
    lines = read_lines(
        settings.path, encoding=settings.encoding, max_line=settings.max_line, max_bytes=settings.max_bytes
    )
    with closing(lines):
        format_name, events = read_events(lines, settings, remarks)
        spool, keys, sizes = _spooled(events, settings, remarks)
    spool = _spread_if_timeless(spool.sorted(), remarks)
    first, last = spool.time_at(0), spool.time_at(spool.length - 1)
    _remark_on_gap(spool, last - first, remarks)

    origin = first + (max(1, int(settings.train * (last - first))) if settings.train else 0)
    start = bisect_left(range(spool.length), origin, key=spool.time_at)
    # The same division as in `events`, so that the last event falls just inside.
    duration = math.nextafter(float(np.int64(last - origin) / SECOND), math.inf) if last > origin else 1.0
    scored = fit.count(spool, start, spool.length, len(keys))
    fitted = fit.count(spool, 0, start, len(keys)) if settings.train else scored
    has_writes = bool(scored.writes.any() or fitted.writes.any())
    if not (scored.reads.any() or fitted.reads.any()):
        raise InputError(f"{settings.path} has writes but no reads, so there is nothing to score")
    if settings.train:
        fitted_span = (origin - first) / SECOND
        reads, writes = fit.expected_counts(fitted)
        _remark_on_split(settings, fitted, scored, (fitted_span, duration), remarks)
    else:
        fitted_span, reads, writes = duration, scored.reads.astype(float), scored.writes.astype(float)
        remarks.assume(
            "The result is in-sample: rates were fitted on the very events that are scored, which flatters "
            "policies that plan. trace.train = 0.5 fits on the first half and scores the second."
        )

    order = fit.ranking(fitted, scored)
    return Trace(
        format=format_name,
        keys=[keys[key] for key in order],
        sizes=_capped(sizes, settings.max_size, remarks)[order],
        has_writes=has_writes,
        notes=tuple(remarks.sentences()),
        skipped=remarks.skipped,
        duration=duration,
        requests=int(scored.reads.sum()),
        writes=int(scored.writes.sum()),
        request_rate=reads[order] / fitted_span,
        update_rate=writes[order] / fitted_span * has_writes,
        _spool=spool,
        _start=start,
        _origin=origin,
        _object_of_key=np.argsort(order),
    )


def _spooled(
    events: Iterator[Event], settings: TraceSettings, remarks: Remarks
) -> tuple[Spool, list[str], Ints]:
    spool, sizes = Spool(), array("q")
    numbers: dict[str, int] = {}
    latest, late, most_late, first_late = -(2**63), 0, 0, 0
    while True:
        times, keys, writes = [], [], []
        for line, time, key, is_write, size in islice(
            events, min(CHUNK, settings.max_events + 1 - spool.length)
        ):
            number = numbers.get(key)
            if number is None:
                number = numbers[key] = len(numbers)
                if number == settings.max_keys:
                    raise remarks.refusal(line, f"more keys than trace.max_keys of {settings.max_keys:,}")
                sizes.append(size)
                if "\\x" in key and not settings.encoding:
                    remarks.keep(line, "a new key has bytes shown as \\xNN; trace.encoding names a code page")
            elif size > sizes[number]:
                sizes[number] = size
            if time >= latest:
                latest = time
            else:
                late, most_late, first_late = late + 1, max(most_late, latest - time), first_late or line
            times.append(time)
            keys.append(number)
            writes.append(is_write)
        if not times:
            break
        if spool.length + len(times) > settings.max_events:
            raise remarks.refusal(line, f"more events than trace.max_events of {settings.max_events:,}")
        records = np.empty(len(times), RECORD)
        records["time"], records["key"], records["write"] = times, keys, writes
        spool.append(records)
    _refuse_if_mostly_lost(spool.length, settings, remarks)
    if late:
        remarks.assume(
            f"Sorted {counted(late, 'line')} into time order; the first is line {first_late}, "
            f"and the furthest was {most_late / SECOND:g} s late."
        )
    return spool, list(numbers), np.array(sizes, np.int64)


def _refuse_if_mostly_lost(events: int, settings: TraceSettings, remarks: Remarks) -> None:
    bad, share = remarks.unreadable, settings.max_unreadable
    if bad and not events:
        raise InputError(f"{settings.path}, {remarks.first_unreadable}. No line could be read.")
    if bad > max(share * (events + bad), share > 0):
        raise InputError(
            f"{settings.path}, {remarks.first_unreadable}. In all, {bad:,} of {events + bad:,} lines "
            f"cannot be read, more than trace.max_unreadable = {share:g} allows."
        )
    if not events:
        raise InputError(" ".join([f"{settings.path} is empty: it has no events.", *remarks.sentences()]))


def _spread_if_timeless(spool: Spool, remarks: Remarks) -> Spool:
    if spool.time_at(0) < spool.time_at(spool.length - 1):
        return spool
    remarks.assume(
        "Every event has the same time, so they were spread evenly over one second, in file order."
    )
    spread = Spool()
    for chunk in spool.chunks(0, spool.length):
        records = chunk.copy()
        records["time"] = (spread.length + np.arange(len(chunk))) / max(1, spool.length - 1) * SECOND
        spread.append(records)
    return spread


def _remark_on_gap(spool: Spool, span: int, remarks: Remarks) -> None:
    """One wrong time, such as a 0 among epoch times, would shrink every rate unnoticed."""
    gap, previous = 0, spool.time_at(0)
    for records in spool.chunks(0, spool.length):
        gap = max(gap, int(np.diff(records["time"], prepend=previous).max()))
        previous = records["time"][-1]
    if spool.length > 2 and gap > 0.9 * span and gap > 60 * SECOND:
        remarks.assume(
            f"One gap of {gap / SECOND:,.0f} s takes up {gap / span:.0%} of the trace and lowers every "
            "rate. Look for a wrong time."
        )


def _remark_on_split(
    settings: TraceSettings,
    fitted: fit.Counts,
    scored: fit.Counts,
    spans: tuple[float, float],
    remarks: Remarks,
) -> None:
    for part, counts in (("fit on", fitted), ("score", scored)):
        if not counts.reads.any():
            raise InputError(f"{settings.path}: trace.train = {settings.train:g} leaves no reads to {part}")
    new = scored.reads[fitted.reads == 0].sum() / scored.reads.sum()
    remarks.assume(
        f"The result is out-of-sample: rates were fitted on the first {spans[0]:,.6g} s "
        f"({counted(int(fitted.reads.sum()), 'read')}), and the last {spans[1]:,.6g} s are scored. "
        f"{new:.0%} of the scored reads are for keys not read in training, which share one small rate."
    )


def _capped(sizes: Ints, limit: int, remarks: Remarks) -> Ints:
    if larger := int(np.count_nonzero(sizes > limit)):
        remarks.assume(f"Cut the size of {counted(larger, 'object')} to trace.max_size, {limit:,} bytes.")
    return np.minimum(sizes, limit)
