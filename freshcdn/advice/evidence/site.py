"""Reads a site's log, and says for which of its URLs the changes are known."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from freshcdn._policies.interface.model import Bools
from freshcdn.advice.history import History, arrange
from freshcdn.core.errors import InputError
from freshcdn.scenario.file import load_scenario
from freshcdn.traces.demand import Demand
from freshcdn.traces.keys import split_key
from freshcdn.traces.trace import Trace, read_trace

_TRAIN = 2 / 3
_LEAST_TOUCHED = 0.01
"""Writes to URLs with less of the traffic than this, such as one DELETE, say nothing of the site."""
_OF_SIMULATION = re.compile(r"in-sample|updates are drawn|not from \[catalog\]|trace\.(max_size|skip_errors)")
"""The reader's notes on what `simulate` would do with the log, and on errors, which we count ourselves."""


@dataclass(frozen=True, eq=False)
class Site:
    history: History
    known: Bools
    """Whether a change of each URL would have been recorded."""
    sources: tuple[str, ...]
    format: str
    errors: int
    notes: list[str]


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
    time, url, is_change = (np.concatenate(column) for column in zip(*trace.events(), strict=True))
    train = scenario.trace.train or _TRAIN
    history = arrange(_urls(trace.keys), (time, url, is_change), trace.earlier, trace.duration, train)
    if history.reads.sum() in (0, len(history.time)):
        raise InputError(
            f"{paths[0]} is too short for advice, which needs requests both in the first {train:.0%} of its "
            "time, to choose on, and in the rest, to check on"
        )
    notes = [note for note in trace.notes if not _OF_SIMULATION.search(note)]
    return Site(history, _known(trace), trace.updates.sources, trace.format, trace.errors, notes)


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


def _known(trace: Trace) -> Bools:
    sources = trace.updates.sources
    listed = "changes" in sources and trace.writes + len(trace.earlier[0]) + len(trace.later[0]) > 0
    written = "writes" in sources and trace.updates.touched >= _LEAST_TOUCHED
    return trace.validated | (listed or written)
