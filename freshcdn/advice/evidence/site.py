"""Reads a site's log and changes, and says for which of its URLs, and which period, the changes are known."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.advice.evidence.coverage import coverage
from freshcdn.advice.evidence.events import all_events
from freshcdn.advice.evidence.families import Families, families_of
from freshcdn.advice.evidence.grounds import grounds_of, named_as_static
from freshcdn.advice.history import History, arrange
from freshcdn.core.errors import InputError
from freshcdn.scenario.file import load_scenario
from freshcdn.traces.demand import Demand
from freshcdn.traces.keys import split_key
from freshcdn.traces.trace import Trace, read_trace

_TRAIN = 2 / 3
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
    families, static = families_of(urls), named_as_static(urls)
    events, written = all_events(trace)
    start, end, in_list, gaps = coverage(trace, events, families)
    if has_list and not trace.listed.any():
        gaps.append("No URL of the log is in the list of changes, so nothing rests on it.")
    time, url, is_change = events
    inside = (start <= time) & (time < end)
    judged = time[inside] - start, url[inside], is_change[inside]
    history = arrange(urls, judged, trace.earlier, end - start, train)
    grounds = grounds_of(families, in_list, written, trace.validated, static)
    notes = [note for note in trace.notes if not _OF_SIMULATION.search(note)]
    return Site(
        history, families, grounds, in_list | written, static, trace.controlled, trace.errors, notes, gaps
    )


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
