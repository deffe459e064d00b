"""The simulator's state, laid out in arrays that compiled code can use."""

from typing import NamedTuple

import numpy as np

from freshcdn._origin.updates import update_cursors
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.streams import Stream, derived_seed
from freshcdn.results.tally import Tally
from freshcdn.scenario.replay import recorded_writes
from freshcdn.scenario.workload import Workload

NONE = -1

# One for each (cache, object), at index cache × objects + object. A shield comes after the edges.
COPY = np.dtype(
    [
        ("expires", "f8"),  # NaN when no copy is held
        ("outdated", "f8"),  # when the next version is published; NaN until that is looked up
        ("version", "i8"),
        ("used", "f8"),
        ("older", "i4"),  # LRU neighbours, linked only under a capacity
        ("newer", "i4"),
        ("hold_time", "f8"),  # 0 when the plan does not let the edge hold it
        ("received", "f8"),
        ("threshold", "i8"),  # the age for a push, or minus the age for a notification
        ("awaited", "i8"),  # the version that reaches the threshold; 0 when none is awaited
        ("due", "f8"),  # when its signal arrives
        ("attempts", "i8"),
        ("arrivals", "f8"),  # the sum of the waiting requests' times
        ("waiting", "i4"),
        ("fetching", "?"),
        ("queued", "u1", 3),  # whether the event queue has an entry, by kind
    ],
    align=True,
)
OBJECT = np.dtype(
    [
        ("rate", "f8"),
        ("version", "i8"),  # the first, or on a trace the latest
        ("since", "f8"),  # when that version was published; NaN if unknown
        ("last_write", "i8"),  # its place in `write_times`
    ]
)
EDGE = np.dtype([("held", "i8"), ("oldest", "i8"), ("newest", "i8")])
ENTRY = np.dtype([("time", "f8"), ("copy", "i8"), ("kind", "i8")])
STATE = np.dtype(
    [
        *[(name, "i8") for name in ("objects", "capacity", "link_key", "entries", "peak", "pending")],
        *[(name, "f8") for name in ("success", "retry_after", "latency", "width", "end", "copy_seconds")],
        *[(name, "f8") for name in ("stale_while_revalidate", "stalest")],
        *[(name, "?") for name in ("evict", "broadcast", "recorded", "learning", "read_at_once", "stopped")],
        *[(name, "?") for name in ("shielded", "honour_age", "notify_shield")],
    ],
    align=True,
)

# The kinds of input event, and of queued event.
REQUEST, WRITE, CHECK, DOWNLOAD, RELOAD = range(5)  # a reload is a request that expires its copy first
ATTEMPT, SIGNAL, EXPIRY = range(3)


class World(NamedTuple):
    state: np.ndarray
    copies: np.ndarray
    objects: np.ndarray
    edges: np.ndarray
    event_queue: np.ndarray
    """A binary heap by time, with at most one entry of each kind for a copy."""
    cursors: np.ndarray
    look_ahead: np.ndarray
    """Cursors of their own for finding threshold times, which lie ahead of the requests."""
    write_times: np.ndarray
    """A trace's writes, object by object. Kept only where a push can arrive after later writes."""
    feedback: np.ndarray
    """For a learner: a fetch's copy, time, elapsed time, version jump and publication; then its hold time."""
    counts: np.ndarray
    prices: np.ndarray
    ages: np.ndarray
    staleness: np.ndarray
    object_cost: np.ndarray


def build_world(workload: Workload, plan: CheckedPlan, start: InitialState, tally: Tally) -> World:
    model, seed, end = plan.model, workload.seed, workload.duration
    state = np.zeros(1, STATE)
    for name, value in {
        "objects": model.objects,
        "capacity": NONE if model.capacity is None else model.capacity,
        "link_key": derived_seed(seed, Stream.LINK),
        "pending": NONE,
        "width": tally.width,
        "end": end,
        "evict": plan.evict,
        "broadcast": plan.broadcast,
        "recorded": workload.recorded_updates,
        # A cursor that goes back far starts again from 0, as it would for one edge's copy after another's.
        "read_at_once": model.edges > 1 and model.update_rate.max() * end > 1e6,
        "stale_while_revalidate": plan.stale_while_revalidate,
        "shielded": model.shield is not None,
        "honour_age": model.shield is not None and model.shield.honour_age,
        "notify_shield": plan.notify_shield,
        "learning": bool(start.learners),
        **dict(model.link),
    }.items():
        state[name] = value
    copies = np.zeros(plan.hold.shape, COPY)
    for name in ("expires", "outdated", "version", "used", "received"):
        copies[name] = getattr(start, name)
    copies["hold_time"] = np.where(plan.hold, plan.hold_time, 0)
    copies["threshold"] = np.where(plan.hold, plan.push_at - plan.notify_at, 0)
    if model.shield:  # the origin knows only the shield's copies
        copies["threshold"][: model.edges] = 0
    objects = np.zeros(model.objects, OBJECT)
    objects["rate"], objects["version"] = model.update_rate, start.first_version
    objects["since"], write_times = start.published, np.empty(0)
    if workload.recorded_updates and model.link.latency and plan.push_at.any():
        writes = recorded_writes(workload.arrivals(), model.objects)
        objects["last_write"], write_times = writes.starts[:-1] - 1, writes.times
    edges = np.zeros(model.edges, EDGE)
    edges["oldest"] = edges["newest"] = NONE
    cursors = update_cursors(seed, model.objects)
    return World(
        state=state,
        copies=copies.ravel(),
        objects=objects,
        edges=edges,
        event_queue=np.empty(3 * copies.size, ENTRY),
        cursors=cursors,
        look_ahead=cursors.copy() if plan.signalled else cursors,
        write_times=write_times,
        feedback=np.zeros(6),
        counts=tally.counts,
        prices=tally.prices,
        ages=tally.ages,
        staleness=tally.staleness.counts,
        object_cost=tally.object_cost,
    )
