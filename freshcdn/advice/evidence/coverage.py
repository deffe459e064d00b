"""The period and the URLs that a list of changes covers. It does not say, so its own pace must tell."""

import math
from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.advice.evidence.events import Events
from freshcdn.advice.evidence.families import Families
from freshcdn.advice.units import about
from freshcdn.traces.trace import Trace
from freshcdn.verdict.phrases import listed

_FEWEST, _NEAREST = 5, 200
_SLIGHT = 0.02
"""A share of the log too small to leave out, or to judge by."""


class Coverage(NamedTuple):
    start: float
    end: float
    urls: Bools
    gaps: list[str]
    """Sentences on what is left out."""


def coverage(trace: Trace, events: Events, families: Families) -> Coverage:
    (time, url, is_change), whole = events, trace.duration
    if not trace.listed.any():
        return Coverage(0, whole, trace.listed, [])
    start, end = _period(trace.list_times, whole)
    change_time = np.concatenate([trace.earlier[0], time[is_change], trace.later[0]])
    change_url = np.concatenate([trace.earlier[1], url[is_change], trace.later[1]])
    change_time, change_url = change_time[trace.listed[change_url]], change_url[trace.listed[change_url]]

    fault = None
    if np.count_nonzero((start <= time) & (time < end) & ~is_change) < max(2, _SLIGHT * trace.requests):
        fault = _how_it_misses(trace)
    elif _has_only_last_changes(change_time, change_url, families.sharing(trace.listed).sum(), whole):
        fault = "names each page once, as a table of last changes does"
    if fault:
        gap = f"The list of changes {fault}, so nothing rests on it."
        return Coverage(0, whole, np.zeros_like(trace.listed), [gap])

    gaps = []
    if faults := ["begins late"] * (start > 0) + ["ends early"] * (end < whole):
        judged = f"only {about(end - start)} of the log's {about(whole)} are judged"
        gaps.append(f"The list of changes {listed(faults)}, so {judged}.")
    if lapsed := _lapsed(change_time - start, change_url, families, end - start):
        names = listed([families.patterns[family] for family in lapsed[:3]] + ["others"] * (len(lapsed) > 3))
        gaps.append(f"The changes of {names} cover only a part of the log, so they are not used.")
    return Coverage(start, end, trace.listed & ~np.isin(families.wider, lapsed).any(0), gaps)


def _period(times: Floats, duration: float) -> tuple[float, float]:
    """The part of a log from 0 to `duration` that a list with these times covers. It may be empty."""
    moments = np.unique(times)
    first, last = float(moments[0]), math.nextafter(moments[-1], math.inf)
    if len(moments) < _FEWEST:
        return (0, duration) if first < duration and last > 0 else (0, 0)
    start = first if first > max(_longest_pause(moments[:_NEAREST]), _SLIGHT * duration) else 0
    end = last if duration - last > max(_longest_pause(moments[-_NEAREST:]), _SLIGHT * duration) else duration
    return start, end


def _how_it_misses(trace: Trace) -> str:
    if (before := -trace.list_times.max()) > 0:
        return f"ends {about(before)} before the log begins"
    if (after := trace.list_times.min() - trace.duration) > 0:
        return f"begins {about(after)} after the log ends"
    return "covers next to none of the log's time"


def _has_only_last_changes(time: Floats, url: Ints, pages: int, duration: float) -> bool:
    """No page has two entries, where chance alone would have given five such pairs within the log."""
    moments = len(np.unique(time[(time >= 0) & (time < duration)]))
    return moments**2 / (2 * pages) >= 5 and len(np.unique(url)) == len(url)


def _lapsed(time: Floats, url: Ints, families: Families, duration: float) -> list[int]:
    """The families whose steady run of changes plainly begins late or ends early, as one export among several
    may. One page may simply come to rest, so it takes three."""
    family = families.of_url[url]
    suspects = (np.bincount(families.of_url[np.unique(url)]) >= 3) & (np.bincount(family) >= 30)
    lapsed = []
    for each in np.flatnonzero(suspects).tolist():
        moments = np.unique(time[family == each])
        if len(moments) >= 30 and np.ptp(moments) >= duration / 20:
            ends = (moments[0], moments[:_NEAREST]), (duration - moments[-1], moments[-_NEAREST:])
            if any(silence > max(3 * _longest_pause(near), duration / 4) for silence, near in ends):
                lapsed.append(each)
    return lapsed


def _longest_pause(moments: Floats) -> float:
    """That is still believable. Changes at random times pause for ten mean gaps once in 22,000 times."""
    gaps = np.diff(moments)
    return float(max(2 * gaps.max(), 10 * gaps.mean()))
