"""What a profile is told, and what it answers. Times are seconds, and moments are the wall's."""

from enum import Enum, StrEnum, auto
from typing import NamedTuple, Protocol

from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.directives import NO_DIRECTIVES, CacheControl, RequestDirectives
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.reasons import Account, Reason

MARK_SECONDS = 120
"""Longer than a long poll is held."""

# A request has arrived.


class Lookup(NamedTuple):
    """The store may answer the request."""

    request: Request
    """As all later decisions see it. Alter a copy: the log has the original."""
    directives: RequestDirectives = NO_DIRECTIVES
    """Those of the client's that are obeyed."""
    credential: str = ""
    """What makes it a user's, such as "the cookie sid". A user gets no copy that is for guests only."""
    collapses: bool = True
    """Whether it may wait for another's fetch, and be waited for."""
    conditional: bool = True
    """Whether its If-None-Match and If-Modified-Since can get it a 304 from the edge."""
    whole: bool = False
    """Fetch a HEAD as a GET and a range as the whole, always. Otherwise that is done only where it pays."""


class Bypass(NamedTuple):
    """The request goes to the origin, and the store has no part in it."""

    reason: Reason


class Refuse(NamedTuple):
    """The edge answers with an error of its own."""

    reason: Reason
    status: int


class Purging(NamedTuple):
    """The request asks for a purge of every copy of a target, and gets 200 and this JSON."""

    reason: Reason
    target: bytes
    answer: bytes
    soft: bool = False
    host: bytes = b""
    """If given, the copies of other hosts stay."""


# A response has arrived.


class Fetched(NamedTuple):
    """The head of a response. After a 304 it is the stored response, brought up to date by that."""

    status: int
    fields: Fields
    length: int | None
    """Of the body, if it is known."""
    requested: float
    received: float
    update: Fields | None = None
    """The 304's own fields."""
    previous: Fields | None = None
    """The stored fields that the 304 found."""
    learnt: float | None = None
    """The lifetime that the operator's policy offers, if any. Infinite until that has seen the body."""


class Keep(NamedTuple):
    """The response is stored. With no time left, it is validated on every use."""

    reason: Reason
    lifetime: float
    """The age at which it is stale."""
    age: float
    """On arrival."""
    fields: Fields
    """What the client that asked gets, and what is stored."""
    withheld: frozenset[bytes] = frozenset()
    """Those of them that are not stored."""
    guests_only: bool = False
    may_be_stream: bool = False
    """Others then get none of it until it has ended, and wait for that only briefly."""


class Crowd(Enum):
    """What becomes of the other requests for a key whose response cannot be shared."""

    HIT_FOR_MISS = auto()
    """They all go to the origin at once. For a while nobody waits, until a response is stored."""
    HIT_FOR_PASS = auto()
    """The same, but nothing is stored under the key during that while."""
    ONE_BY_ONE = auto()
    """The next takes the lock, and the rest wait again."""
    SAME_ERROR = auto()
    """It is a server error that is about no one visitor, so the guests among them get it too."""
    SAME_STATUS = auto()
    """The same, but it may not be used twice, so they get its status in the edge's own words."""


class Decline(NamedTuple):
    """The response is passed on, and not stored."""

    reason: Reason
    crowd: Crowd = Crowd.HIT_FOR_MISS
    seconds: float = MARK_SECONDS
    """How long that while is."""


# A stored copy is stale.


class Stored(Protocol):
    """A stored response, as a profile may read it."""

    status: int
    lifetime: float
    guests_only: bool
    control: CacheControl

    @property
    def fields(self) -> Fields:
        """Parsed anew at each use."""


class Windows(NamedTuple):
    """For how long past its lifetime a copy is still served."""

    while_revalidating: float = 0
    on_error: float = 0
    """In place of one of the profile's `errors`."""
    if_unreachable: float = 0
    rest: float = 0
    """Once it has stood in for an error, for how long it goes on doing so without the origin being asked."""


class Failure(Enum):
    """How an attempt ended that brought no response."""

    NO_CONNECTION = auto()
    CONNECT_TIMEOUT = auto()
    READ_TIMEOUT = auto()
    BROKEN = auto()


# A response is about to leave.


class Forward(StrEnum):
    """Why a request went to the origin, as Cache-Status says it (RFC 9211 §2.2)."""

    METHOD = "method"
    BYPASS = "bypass"
    URI_MISS = "uri-miss"
    VARY_MISS = "vary-miss"
    STALE = "stale"
    REQUEST = "request"


class Delivery(NamedTuple):
    """How a request was answered."""

    outcome: Outcome
    account: Account
    forward: Forward | None = None
    """None if it waited for no fetch."""
    origin_status: int | None = None
    """What the origin answered, if the client gets something else."""
    retries: int = 0
    collapsed: bool = False
    """Whether the fetch was another request's."""
    detail: bytes = b""
    """Further parameters of Cache-Status, such as `detail=redis`."""
