"""Reads for a file that has only changes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from freshcdn._policies.runtime.streams import Stream, generator
from freshcdn.core.errors import InputError
from freshcdn.traces.remarks import Remarks, counted
from freshcdn.traces.spool import CHUNK, RECORD, Spool
from freshcdn.traces.text.times import SECOND

MAX_DRAWN = 10**8


@dataclass(frozen=True)
class Demand:
    request_rate: float
    """Reads a second over all keys, once they all exist."""
    zipf: float
    seed: int


def with_drawn_reads(writes: Spool, keys: int, demand: Demand, limit: int, remarks: Remarks) -> Spool:
    """Poisson reads of each key from its first write on. A key's popularity is independent of its changes."""
    first, last = writes.time_at(0), writes.time_at(writes.length - 1)
    created, spool = np.full(keys, last), Spool()
    for records in writes.chunks():
        np.minimum.at(created, records["key"], records["time"])
        spool.append(records)
    random = generator(demand.seed, Stream.REQUESTS, 2)
    weights = (random.permutation(keys) + 1.0) ** -demand.zipf
    by_age = np.argsort(created, kind="stable")
    # Between two creations the rate is constant, so reads are even on a scale of expected reads.
    rates = (weights / weights.sum())[by_age].cumsum()
    starts = created[by_age]
    expected = np.append(0, rates * np.diff(starts, append=last) / SECOND).cumsum()
    total, limit = demand.request_rate * expected[-1], min(MAX_DRAWN, limit - writes.length)
    if total > limit:
        raise InputError(
            f"{remarks.title} has only changes, so its reads are drawn from [catalog]. Over its "
            f"{(last - first) / SECOND / 86_400:,.3g} days, catalog.request_rate = {demand.request_rate:g} "
            f"makes about {total:,.0f}, past the limit of {limit:,}; {1e6 / expected[-1]:.2g} makes a million"
        )
    bounds = np.linspace(0, expected[-1], int(total // CHUNK) + 2)
    for low, high in pairwise(bounds):
        places = np.sort(random.uniform(low, high, random.poisson(demand.request_rate * (high - low))))
        newest = np.minimum(expected.searchsorted(places, "right") - 1, keys - 1)
        records = np.zeros(len(places), RECORD)
        waits = ((places - expected[newest]) / rates[newest] * SECOND).astype(np.int64)
        records["time"] = np.minimum(starts[newest] + waits, last)
        records["key"] = by_age[rates.searchsorted(random.random(len(places)) * rates[newest])]
        spool.append(records)
    if not demand.request_rate:
        remarks.assume("The file has only changes. A replay draws its reads from [catalog].")
    elif spool.length == writes.length:
        raise InputError(f"{remarks.title} has only changes, and catalog.request_rate draws no reads of them")
    else:
        remarks.assume(
            f"The file has only changes, so {counted(spool.length - writes.length, 'read')} were drawn from "
            f"[catalog], for each key from its first write on (request_rate = {demand.request_rate:g}, "
            f"zipf = {demand.zipf:g}, ranks at random). The result is semi-synthetic."
        )
    return spool.sorted()
