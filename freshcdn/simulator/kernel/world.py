"""The simulator's state, laid out for compiled code."""

import numpy as np

from freshcdn._origin.poisson import Processes
from freshcdn._policies.eviction.places import Places
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn._policies.learning.core import Learning
from freshcdn.core.compiled import Floats2D, Rows, record, rows, use_compiled

NONE = -1

# The kinds of input event, and of queued event.
REQUEST, WRITE, CHECK, DOWNLOAD, RELOAD = range(5)  # a reload is a request that expires its copy first
ATTEMPT, SIGNAL, EXPIRY = range(3)


@record
class Copy:
    """One for each (cache, object), at index cache × objects + object. A shield comes after the edges."""

    expires: float
    """NaN when no copy is held."""
    outdated: float
    """When the next version is published. NaN until that is looked up."""
    version: int
    hold_time: float
    """0 when the plan does not let the edge hold it."""
    received: float
    threshold: int
    """The age for a push, or minus the age for a notification."""
    awaited: int
    """The version that reaches the threshold. 0 when none is awaited."""
    due: float
    """When its signal arrives."""
    attempts: int
    arrivals: float
    """The sum of the waiting requests' times."""
    waiting: int
    unreported: int
    """Requests of which the shield's learner has yet to hear."""
    queued: int
    """A bit for each kind of entry that it has in the event queue."""
    fetching: bool


@record
class Published:
    """An object, as the origin has it."""

    rate: float
    version: int
    """The first, or on a trace the latest."""
    since: float
    """When that version was published. NaN if unknown."""
    last_write: int
    """Its place in `write_times`."""


@record
class QueuedEvent:
    time: float
    copy: int
    kind: int


class World:
    """`building.py` fills one in."""

    objects: int
    edges: int
    caches: int
    end: float
    link_key: int
    success: float
    retry_after: float
    latency: float
    stale_while_revalidate: float
    evict: bool
    broadcast: bool
    recorded: bool
    """Whether updates are a trace's writes."""
    learning: bool
    limited: bool
    """Whether the edges have a capacity."""
    read_at_once: bool
    shielded: bool
    honour_age: bool
    notify_shield: bool

    copies: Rows[Copy]
    published: Rows[Published]
    places: tuple[Places, ...]
    """For each edge, if they are `limited`."""
    learners: tuple[Learning, ...]
    """For each edge, or only for the shield."""
    sizes: Ints
    sized: bool
    """Whether the sizes differ, so that bytes need counting."""
    event_queue: Rows[QueuedEvent]
    """A binary heap by time, with at most one entry of each kind for a copy."""
    entries: int
    updates: Processes
    look_ahead: Processes
    """The same, with cursors of their own for finding threshold times, which lie ahead of the requests."""
    write_times: Floats
    """A trace's writes, object by object. Kept only where a push can arrive after later writes."""

    width: float
    counts: Floats2D
    prices: Floats
    ages: Ints
    age_buckets: Ints
    """The place in `ages` of each age, up to the first that is past the last bound."""
    staleness: Ints
    object_cost: Floats
    copy_seconds: float
    stalest: float

    copy_table: np.ndarray
    _tables: tuple[np.ndarray, ...]

    def __init__(self, copies: np.ndarray, published: np.ndarray, queue: np.ndarray) -> None:
        self.copy_table, self._tables = copies, (published, queue)
        self.copies, self.published = rows(Copy, copies), rows(Published, published)
        self.event_queue = rows(QueuedEvent, queue)
        self.entries = 0
        self.copy_seconds = self.stalest = 0.0


use_compiled(globals())
