"""A trace, read once into rates to plan from and events to replay."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.core.errors import InputError
from freshcdn.traces.demand import Demand, with_drawn_reads
from freshcdn.traces.log import FirstEvent, Log, read_log
from freshcdn.traces.remarks import Remarks, counted
from freshcdn.traces.settings import STANDARD_INPUT, TraceSettings
from freshcdn.traces.spool import Records, Spool
from freshcdn.traces.text.times import SECOND
from freshcdn.traces.updates import fit
from freshcdn.traces.updates.sources import Recorded, Updates, account, gather


@dataclass(frozen=True, eq=False)
class Trace:
    """Objects are numbered by falling fitted request rate. Counts and duration are the scored part's."""

    format: str
    keys: Sequence[str] = field(repr=False)
    sizes: Ints
    """The largest size logged for each object, or −1."""
    updates: Updates
    validated: Bools
    """Whether an ETag or Last-Modified was logged for each object."""
    controlled: Bools
    """Whether a Cache-Control was logged for each object that states a lifetime, or forbids one."""
    listed: Bools
    """Whether the file of changes names each object."""
    list_times: Floats
    """The times of all that file's entries, matched or not."""
    notes: tuple[str, ...]
    skipped: int
    """Lines."""
    errors: int
    """Reads in the whole log with a status of 400 or more, left out or not."""
    error_share: float | None
    """Their share of its reads, or None if it has no status."""
    first: FirstEvent
    epoch: float
    """Time 0 on the log's own clock: in seconds since 1970, if it has dates."""
    duration: float
    """Above 0, and above the time of every event."""
    requests: int
    writes: int
    request_rate: Floats
    update_rate: Floats
    last_write: Floats
    """When each object last changed before time 0, or NaN."""
    earlier: tuple[Floats, Ints]
    """The times and objects of the changes before the log begins."""
    later: tuple[Floats, Ints]
    """Those after it ends."""
    unused: tuple[Floats, Ints]
    """Those that the validators show, if they are no source of updates."""
    redrawn: "Callable[[Demand], Trace] | None"
    """If its reads were drawn: the same changes, with other reads."""
    _spool: Spool
    _start: int
    _origin: int
    _object_of_key: Ints

    @property
    def has_writes(self) -> bool:
        """Whether the updates are recorded ones, and not drawn."""
        return "catalog" not in self.updates.sources

    def events(self) -> Iterator[tuple[Floats, Ints, Bools]]:
        """Chunks of time, object and whether it is a write: by time, ties in file order, from time 0."""
        for records in self._spool.chunks(self._start, self._spool.length):
            times = (records["time"] - self._origin) / SECOND
            yield times, self._object_of_key[records["key"]], records["write"].copy()


def read_trace(settings: TraceSettings, demand: Demand | None = None) -> Trace:
    """`demand` gives the reads of a trace that has only changes."""
    paths = settings.paths or (settings.changes or "",)
    name = "standard input" if paths[0] == STANDARD_INPUT else paths[0]
    remarks = Remarks(name + f" and {len(paths) - 1:,} more" * (len(paths) > 1))
    log = read_log(settings, remarks)
    return _trace_of(log, gather(log, settings, remarks), settings, remarks, demand)


def _trace_of(
    log: Log, recorded: Recorded, settings: TraceSettings, remarks: Remarks, demand: Demand | None
) -> Trace:
    keys, redrawn = log.keys, None
    spool = _spread_if_timeless(recorded.events, remarks)
    if log.writes == log.events.length:
        if demand is None:
            raise InputError(
                f"{remarks.title} has writes but no reads, so there is nothing to score. Name an access "
                "log, or draw reads with --set catalog.request_rate=N"
            )
        spool = with_drawn_reads(spool, len(keys), demand, settings.max_events, remarks)
        redrawn = partial(_trace_of, log, recorded, settings, remarks)
    first, last = spool.time_at(0), spool.time_at(spool.length - 1)
    _remark_on_gap(spool, last - first, remarks)

    origin = first + (max(1, int(settings.train * (last - first))) if settings.train else 0)
    start = bisect_left(range(spool.length), origin, key=spool.time_at)
    # The same division as in `events`, so that the last event falls just inside.
    duration = math.nextafter(float(np.int64(last - origin) / SECOND), math.inf) if last > origin else 1.0
    scored = fit.count(spool, start, spool.length, len(keys))
    fitted = fit.count(spool, 0, start, len(keys)) if settings.train else scored
    updates = account(recorded, scored, settings, remarks)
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
    logged_reads = log.events.length - log.writes + (log.errors or 0) * settings.skip_errors
    object_of_key, outside = np.argsort(order), recorded.outside

    def placed(records: Records) -> tuple[Floats, Ints]:
        return (records["time"] - origin) / SECOND, object_of_key[records["key"]]

    earlier, last_write = outside[outside["time"] < first], np.full(len(keys), np.nan)
    for records in chain([earlier], spool.chunks(0, start)):
        times, objects = placed(records[records["write"]])
        np.fmax.at(last_write, objects, times)
    return Trace(
        format=log.format,
        keys=keys.gather(order).to_list(),
        sizes=_capped(log.sizes, settings.max_size, remarks)[order],
        updates=updates,
        validated=recorded.validated[order],
        controlled=log.controlled[order],
        listed=recorded.listed.keys[order] if recorded.listed else np.zeros(len(keys), bool),
        list_times=(recorded.listed.times - origin) / SECOND if recorded.listed else np.zeros(0),
        notes=tuple(remarks.sentences()),
        skipped=remarks.skipped,
        errors=log.errors or 0,
        error_share=None if log.errors is None else log.errors / max(1, logged_reads),
        first=log.first,
        epoch=origin / SECOND,
        duration=duration,
        requests=int(scored.reads.sum()),
        writes=int(scored.writes.sum()),
        request_rate=reads[order] / fitted_span,
        update_rate=writes[order] / fitted_span * bool(recorded.counts),
        last_write=last_write,
        earlier=placed(earlier),
        later=placed(outside[len(earlier) :]),
        unused=placed(recorded.unused),
        redrawn=redrawn,
        _spool=spool,
        _start=start,
        _origin=origin,
        _object_of_key=object_of_key,
    )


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
            raise InputError(f"{remarks.title}: trace.train = {settings.train:g} leaves no reads to {part}")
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
