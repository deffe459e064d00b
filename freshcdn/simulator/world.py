"""The simulator's state, laid out in arrays that compiled code can use."""

from typing import NamedTuple

import numpy as np

from freshcdn._origin.updates import update_cursors
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.runtime.deployment import InitialState
from freshcdn._policies.runtime.streams import Stream, derived_seed
from freshcdn.results.tally import AGE_BOUNDS, Tally

NONE = -1

# One for each (edge, object), at index edge × objects + object.
COPY = np.dtype(
    [
        ("expires", "f8"),  # NaN when no copy is held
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
        ("queued", "u1", 3),  # whether the event queue has an entry, by kind
    ],
    align=True,
)
OBJECT = np.dtype([("rate", "f8"), ("version", "i8")])
EDGE = np.dtype([("held", "i8"), ("oldest", "i8"), ("newest", "i8")])
ENTRY = np.dtype([("time", "f8"), ("copy", "i8"), ("kind", "i8")])
STATE = np.dtype(
    [
        *[(name, "i8") for name in ("objects", "capacity", "link_key", "entries", "peak", "pending")],
        *[(name, "f8") for name in ("success", "retry_after", "latency", "width", "end", "copy_seconds")],
        *[(name, "?") for name in ("evict", "broadcast", "recorded", "learning")],
    ],
    align=True,
)

# The kinds of input event, and of queued event.
REQUEST, WRITE, CHECK, DOWNLOAD = range(4)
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
    feedback: np.ndarray
    """For a learner: a fetch's copy, time, elapsed time and version jump; then the hold time chosen."""
    counts: np.ndarray
    prices: np.ndarray
    ages: np.ndarray
    age_bounds: np.ndarray
    object_cost: np.ndarray


def build_world(
    plan: CheckedPlan, start: InitialState, tally: Tally, seed: int, end: float, recorded: bool
) -> World:
    model = plan.model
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
        "recorded": recorded,
        "learning": bool(start.learners),
        **dict(model.link),
    }.items():
        state[name] = value
    copies = np.zeros(plan.hold.shape, COPY)
    for name in ("expires", "version", "used", "received"):
        copies[name] = getattr(start, name)
    copies["hold_time"] = np.where(plan.hold, plan.hold_time, 0)
    copies["threshold"] = np.where(plan.hold, plan.push_at - plan.notify_at, 0)
    objects = np.zeros(model.objects, OBJECT)
    objects["rate"], objects["version"] = model.update_rate, start.first_version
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
        feedback=np.zeros(5),
        counts=tally.counts,
        prices=tally.prices,
        ages=tally.ages,
        age_bounds=AGE_BOUNDS,
        object_cost=tally.object_cost,
    )
