"""Reads a site's log and changes, and says for which of its URLs, and which period, the changes are known."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.advice.evidence import period
from freshcdn.advice.evidence.families import Families, families_of
from freshcdn.advice.evidence.grounds import grounds_of, named_as_static
from freshcdn.advice.history import History, arrange
from freshcdn.advice.units import about
from freshcdn.core.errors import InputError
from freshcdn.scenario.file import load_scenario
from freshcdn.traces.demand import Demand
from freshcdn.traces.keys import split_key
from freshcdn.traces.trace import Trace, read_trace
from freshcdn.traces.updates.changes import reached, same_objects
from freshcdn.verdict.phrases import listed

Events = tuple[Floats, Ints, Bools]

_TRAIN = 2 / 3
_SLIGHT = 0.01
"""Writes to URLs with less of the traffic than this, such as one DELETE, say nothing of the site. Nor does a
list that covers less of the log."""
_OF_SIMULATION = re.compile(
    r"in-sample|updates are drawn|from \[catalog\]|trace\.(max_size|skip_errors)|which are not used"
    r"|^(\S+) of the \2 key"
)
"""The reader's notes on what `simulate` would do with the log, and on errors, which we count ourselves, and
that all is well."""


@dataclass(frozen=True, eq=False)
class Site:
    history: History
    families: Families
    grounds: Ints
    """Of each URL, a `Grounds`."""
    named: Bools
    """Whether the list or a logged write names each URL itself."""
    static: Bools
    """Whether each has the name of a static file."""
    controlled: Bools
    """Whether the origin's own Cache-Control is known to settle each URL's lifetime."""
    errors: int
    notes: list[str]
    gaps: list[str]
    """Sentences on what the list of changes leaves out."""


def read_site(paths: Sequence[str], changes: str | None, overrides: Mapping[str, Any]) -> Site:
    """A key of `overrides` is one of `[trace]`, unless it is `seed` or names `[catalog]`."""
    if not paths:
        raise InputError("name a log to advise on; `freshcdn sample` writes a made-up one to try")
    dotted = {
        key if re.match(r"seed$|catalog\.|trace\.", key.lower()) else f"trace.{key}": value
        for key, value in overrides.items()
    }
    given = {"path": list(paths), "skip_errors": True} | ({"changes": changes} if changes else {})
    scenario = load_scenario({"trace": given}, dotted)
    assert scenario.trace
    demand = Demand(scenario.catalog.request_rate, scenario.catalog.zipf, scenario.seed)
    trace = read_trace(
        scenario.trace.model_copy(update={"train": None}),
        demand if "catalog.request_rate" in dotted else None,
    )
    train = scenario.trace.train or _TRAIN
    site = _site(trace, train, bool(scenario.trace.changes))
    if site.history.reads.sum() in (0, len(site.history.time)):
        raise InputError(
            f"{paths[0]} is too short for advice, which needs requests both in the first {train:.0%} of its "
            "time, to choose on, and in the rest, to check on"
        )
    return site


def _site(trace: Trace, train: float, has_list: bool) -> Site:
    urls = _urls(trace.keys)
    time, url, is_change = (np.concatenate(column) for column in zip(*trace.events(), strict=True))
    reads = np.bincount(url[~is_change], minlength=len(urls))
    written = (np.bincount(url[is_change], minlength=len(urls)) > 0) & ~trace.listed & ~trace.validated
    events, written = _with_queries((time, url, is_change), trace, written, reads)
    written &= reads[written].sum() >= _SLIGHT * reads.sum()
    time, url, is_change = _with_validators(events, trace)

    families, in_list, gaps = families_of(urls), trace.listed, []
    start, end = period.covered(trace.list_times, trace.duration) if in_list.any() else (0, trace.duration)
    inside = (start <= time) & (time <= end)
    if np.count_nonzero(inside & ~is_change) < max(2, _SLIGHT * reads.sum()) and in_list.any():
        gaps.append(_misses(trace))
        start, end, inside, in_list = 0, trace.duration, np.ones_like(inside), np.zeros_like(in_list)
    elif end - start < trace.duration:
        fault = listed(["begins late"] * (start > 0) + ["ends early"] * (end < trace.duration))
        gaps.append(
            f"The list of changes {fault}, so only {about(end - start)} of the log's "
            f"{about(trace.duration)} are judged."
        )
    elif has_list and not in_list.any():
        gaps.append("No URL of the log is in the list of changes, so nothing rests on it.")
    history = arrange(
        urls,
        (time[inside] - start, url[inside], is_change[inside]),
        (trace.earlier[0] - start, trace.earlier[1]),
        float(np.nextafter(end - start, np.inf)) if end < trace.duration else end - start,
        train,
    )
    changes = zip(trace.earlier, (time[is_change], url[is_change]), trace.later, strict=True)
    change_time, change_url = map(np.concatenate, changes)
    if lapsed := _lapsed(change_time - start, change_url, history, families, in_list):
        names = listed([families.patterns[family] for family in lapsed[:3]])
        gaps.append(f"The changes of {names} cover only a part of the log, so they are not used.")
        in_list = in_list & ~np.isin(families.of_url, lapsed) & ~np.isin(families.wider[0], lapsed)
    static = named_as_static(urls)
    grounds = grounds_of(families, in_list, written, trace.validated, static)
    notes = [note for note in trace.notes if not _OF_SIMULATION.search(note)]
    return Site(
        history, families, grounds, in_list | written, static, trace.controlled, trace.errors, notes, gaps
    )


def _misses(trace: Trace) -> str:
    before, after = -trace.list_times.max(), trace.list_times.min() - trace.duration
    where = (
        f"ends {about(before)} before the log begins"
        if before > 0
        else f"begins {about(after)} after the log ends"
        if after > 0
        else "covers next to none of the log's time"
    )
    return f"The list of changes {where}, so nothing rests on it."


def _with_queries(events: Events, trace: Trace, written: Bools, reads: Ints) -> tuple[Events, Bools]:
    """A logged write changes its URL with any query too, as a listed change does."""
    keys = pl.Series(trace.keys, dtype=pl.String)
    if not written.any() or not keys.str.contains("?", literal=True).any():
        return events, written
    time, url, is_change = events
    writes, numbers = is_change & written[url], np.flatnonzero(written)
    pairs = same_objects(keys.gather(numbers), keys).filter("inherited")
    pairs = pairs.filter(pl.Series(~trace.validated[pairs["key"].to_numpy()]))
    write, key = reached(np.searchsorted(numbers, url[writes]), pairs, reads)
    return _merged(events, time[writes][write], key), written | (np.bincount(key, minlength=len(keys)) > 0)


def _with_validators(events: Events, trace: Trace) -> Events:
    """Beside a list, validators count for the URLs where they show more changes than it has."""
    (time, url, is_change), (shown_time, shown) = events, trace.unused
    if not len(shown):
        return events
    counts = [np.bincount(each, minlength=len(trace.keys)) for each in (shown, url[is_change])]
    fuller = counts[0] > counts[1]
    kept = ~(is_change & fuller[url])
    return _merged((time[kept], url[kept], is_change[kept]), shown_time[fuller[shown]], shown[fuller[shown]])


def _merged(events: Events, change_time: Floats, change_url: Ints) -> Events:
    """A change comes before the reads of its own time."""
    changes = change_time, change_url, np.ones(len(change_url), bool)
    time, url, is_change = map(np.concatenate, zip(changes, events, strict=True))
    order = np.argsort(time, kind="stable")
    return time[order], url[order], is_change[order]


def _lapsed(time: Floats, url: Ints, history: History, families: Families, in_list: Bools) -> list[int]:
    """One page may come to rest, so only families with several changing URLs are suspected."""
    busy = np.flatnonzero(np.bincount(families.of_url[np.unique(url[in_list[url]])]) >= 3)
    family = np.where(in_list[url], families.of_url[url], -1)
    traffic = np.bincount(families.of_url, np.diff(history.first)) / max(1, len(history.time))
    return [
        each
        for each in busy[traffic[busy] >= _SLIGHT / 10].tolist()
        if period.lapses(time[family == each], history.duration)
    ]


def _urls(keys: Sequence[str]) -> list[str]:
    """As a cache's rules see them: with the host's name only where the log has several, and no port."""
    parts = [("", key) if key.startswith("/") else split_key(key) for key in keys]
    names = {host: re.sub(r":\d+$", "", host) for host in {host for host, _ in parts}}
    # Keys such as docs/a.md have no host, and stay as they are.
    hosts = {host: name for host, name in names.items() if re.search(r"[.:]|^localhost$", name + host)}
    if len(set(hosts.values())) == 1:
        hosts = dict.fromkeys(hosts, "")
    return [
        hosts.get(host, names[host]) + target if host in hosts or "://" in key[:10] else key
        for key, (host, target) in zip(keys, parts, strict=True)
    ]
