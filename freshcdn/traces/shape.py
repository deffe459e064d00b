"""How a trace compares with the model: Zipf popularity, and independent Poisson requests and updates."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.traces.log import FirstEvent
from freshcdn.traces.spool import by_key
from freshcdn.traces.text.times import SECOND
from freshcdn.traces.trace import Trace

_WINDOWS = 100
_SHORT = 0.1
_FEWEST_GAPS = 30


@dataclass
class _Gaps:
    """Counts the gaps between one object's successive events that are short for that object."""

    short_below: Floats
    last: Floats
    short: int = 0

    def add(self, times: Floats, objects: Ints) -> None:
        self.short += int(np.count_nonzero(_steps(times, objects, self.last) < self.short_below[objects]))


def describe(trace: Trace) -> dict[str, Any]:
    """The figures of `freshcdn inspect`, for the scored part."""
    objects = len(trace.keys)
    reads, writes, windows = np.zeros(objects, np.int64), np.zeros(objects, np.int64), np.zeros(_WINDOWS)
    tick, previous = trace.duration, 0.0
    for times, numbers, is_write in trace.events():
        np.add.at(reads, numbers[~is_write], 1)
        np.add.at(writes, numbers[is_write], 1)
        windows += np.histogram(times[~is_write], _WINDOWS, (0, trace.duration))[0]
        steps = np.diff(times, prepend=previous)
        tick, previous = steps.min(where=steps > 0, initial=tick), times[-1]
    sizes = trace.sizes[trace.sizes >= 0]
    ranked = np.sort(reads[reads > 0])[::-1]
    return {
        "trace_format": trace.format,
        "duration": trace.duration,
        "keys": int(np.count_nonzero(reads + writes)),
        "requests": trace.requests,
        "writes": trace.writes,
        "skipped_lines": trace.skipped,
        "errors": None if trace.error_share is None else {"reads": trace.errors, "share": trace.error_share},
        "first": _first(trace.first),
        "update_sources": list(trace.updates.sources),
        "request_rate": trace.requests / trace.duration,
        "size": {"median": float(np.median(sizes)), "max": int(sizes.max()), "total": int(sizes.sum())}
        if len(sizes)
        else None,
        "popularity": {
            "keys_read": len(ranked),
            "read_once": float(np.count_nonzero(ranked == 1) / max(1, len(ranked))),
            "top_percent_share": float(ranked[: -(-len(ranked) // 100)].sum() / max(1, trace.requests)),
            **_zipf(ranked),
        },
        "updates": {
            "keys_written": int(np.count_nonzero(writes)),
            "mean_rate": float(writes.sum() / np.count_nonzero(reads + writes) / trace.duration),
            "max_rate": float(writes.max() / trace.duration),
            "rate_per_request": float(writes.astype(float) @ reads / max(1, trace.requests) / trace.duration),
            "reads_touched": trace.updates.touched,
        }
        if trace.has_writes
        else None,
        "poisson": {
            "dispersion": float(windows.var(ddof=1) / windows.mean()) if trace.requests else None,
            "window": trace.duration / _WINDOWS,
            **_clustering(trace, reads, writes, tick),
        },
        "top": [
            {"key": trace.keys[number], "requests": int(reads[number]), "writes": int(writes[number])}
            for number in np.argsort(-(reads if trace.requests else writes), kind="stable")[
                : min(10, len(ranked) or objects)
            ]
        ],
        "notes": list(trace.notes),
    }


def _first(event: FirstEvent) -> dict[str, Any]:
    seconds = event.time / SECOND
    is_date = event.time > 10**8 * SECOND
    return {
        "file": event.file,
        "line": event.line,
        "time": seconds,
        "date": datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z") if is_date else None,
        "key": event.key,
        "op": "write" if event.write else "read",
        "size": event.size if event.size >= 0 else None,
        "fields": {
            value: {"field": event.sources.get(value), "text": text} for value, text in event.texts.items()
        },
    }


def _zipf(ranked: Ints) -> dict[str, float | None]:
    """The most likely exponent, and the largest gap between the fitted and the real cumulative share."""
    if len(ranked) < 2:
        return {"zipf": None, "zipf_misfit": None}
    logs, shares = np.log(np.arange(1, len(ranked) + 1)), ranked / ranked.sum()
    mean_log = shares @ logs
    # The likelihood peaks where the law's mean log rank, which falls with the exponent, is the trace's.
    exponent = 5.0
    for step in 5 / 2 ** np.arange(1, 23):
        fitted = np.exp(-exponent * logs)
        exponent += step if (fitted * logs).sum() / fitted.sum() > mean_log else -step
    misfit = np.abs(np.cumsum(fitted / fitted.sum() - shares)).max()
    return {"zipf": round(float(exponent), 4), "zipf_misfit": float(misfit)}


def _clustering(trace: Trace, reads: Ints, writes: Ints, tick: float) -> dict[str, dict[str, float] | None]:
    """Three shares, each beside its exact expectation for Poisson events with the same counts per key."""
    read_gaps, write_gaps = (
        # Halfway between two ticks of the trace's clock, so that whole seconds do not look like bursts.
        _Gaps(
            (np.ceil(_SHORT * trace.duration / np.maximum(counts, 1) / tick) - 0.5) * tick,
            np.full(len(counts), np.nan),
        )
        for counts in (reads, writes)
    )
    was_read, last_was_write = np.zeros(len(reads), bool), np.zeros(len(reads))
    changed = 0
    for times, objects, is_write in trace.events():
        order = by_key(objects)
        times, objects, is_write = times[order], objects[order], is_write[order]
        readers = objects[~is_write]
        read_gaps.add(times[~is_write], readers)
        write_gaps.add(times[is_write], objects[is_write])
        follows_write = _steps(is_write.astype(float), objects, last_was_write)[~is_write] < 0
        repeats = was_read[readers] | (np.diff(readers, prepend=-1) == 0)
        changed += int(np.count_nonzero(follows_write & repeats))
        was_read[readers] = True

    def short(gaps: _Gaps, counts: Ints) -> dict[str, float] | None:
        return _beside_poisson(gaps.short, counts, 1 - (1 - gaps.short_below / trace.duration) ** counts)

    return {
        "quick_requests": short(read_gaps, reads),
        "quick_writes": short(write_gaps, writes),
        "changed_between_requests": _beside_poisson(changed, reads, writes / np.maximum(reads + writes, 1))
        if trace.has_writes
        else None,
    }


def _steps(values: Floats, objects: Ints, last: Floats) -> Floats:
    """Each value less the same object's previous one. `objects` is sorted; `last` carries over chunks."""
    before = np.where(np.diff(objects, prepend=-1) == 0, np.roll(values, 1), last[objects])
    ends = np.diff(objects, append=-1) != 0
    last[objects[ends]] = values[ends]
    return values - before


def _beside_poisson(found: int, counts: Ints, chance: Floats) -> dict[str, float] | None:
    gaps = np.maximum(counts - 1, 0)
    total = int(gaps.sum())
    if total < _FEWEST_GAPS:
        return None
    return {"gaps": total, "share": found / total, "poisson": float(gaps @ chance / total)}
