"""Every decision about HTTP that the request path leaves open, in the order in which it asks."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from freshcdn._proxy.http.directives import RequestDirectives
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.freshness import SERVER_ERRORS, Use
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.validation import conditions_for, confirms
from freshcdn._proxy.http.vary import variant, vary_names
from freshcdn._proxy.profiles.decisions import (
    Bypass,
    Decline,
    Delivery,
    Failure,
    Fetched,
    Keep,
    Lookup,
    Purging,
    Refuse,
    Stored,
    Windows,
)


class Profile(ABC):
    """Each worker has its own. A method marked *hot* runs for every hit, and of a request's fields it may
    use only `get`, `has_any`, `derived` and `in`.
    """

    identity = ""
    """Edges share entries in Redis only if this is the same, so it must change whenever a rule does."""
    invalidates = False
    """Whether an unsafe method purges its target, and a POST's response may be stored (RFC 9111 §4.4).

    A 404 or 410 then also drops copies that its request could not have used.
    """
    keeps_variants = False
    """Whether a key goes on varying by a field after a response whose Vary leaves that field out."""
    vets = False
    """Whether forwarding fields are vetted. If not, they come as sent, with the address under `CLIENT`."""
    verbatim = False
    """Whether `to_client` changes nothing, and so need not be asked."""
    errors = SERVER_ERRORS
    """The origin's statuses for which a stale copy may stand in."""
    particular: tuple[bytes, ...] = ()
    """The request fields that `to_client` reads. A request with one of them gets no ready-made hit."""
    stamp: Callable[[int, float], bytes] | None = None
    """*Hot.* Gives the field lines that differ in each response, such as a request's id.

    It is told how many hits this worker has served from the copy, this one included, and the time.
    """

    # The request

    @abstractmethod
    def screen(self, request: Request) -> Lookup | Bypass | Refuse | Purging:
        """What is to be done with a request, of any method."""

    @abstractmethod
    def key(self, target: bytes, fields: Fields) -> bytes | None:
        """*Hot.* Where the response to a GET is stored, or None if `screen` would not look it up.

        That is the target as purges name it, then a newline and whatever else counts, if anything does.
        A credential goes in only as a digest. A request has the same key before and after `screen`.
        """

    def variant(self, names: tuple[bytes, ...], fields: Fields) -> bytes:
        """*Hot.* Equal for two requests exactly when they match in the fields that `vary` named."""
        return variant(names, fields)

    def is_personal(self, fields: Fields) -> bool:
        """*Hot* for a copy that is for guests only. It agrees with `Lookup.credential`."""
        return False

    # The stored copy

    def windows(self, request: Request, stored: Stored) -> Windows:
        """Asked only once the copy is stale."""
        return Windows()

    def use(self, stored: Stored, age: float, lifetime: float, window: float, asks: RequestDirectives) -> Use:
        """`window` is that for revalidating. `lifetime` outranks the copy's own."""
        if age < lifetime:
            return Use.FRESH
        return Use.STALE_WHILE_REVALIDATE if age - lifetime < window else Use.VALIDATE

    def stands_in(
        self, stored: Stored, age: float, lifetime: float, window: float, asks: RequestDirectives
    ) -> bool:
        """Whether the copy replaces an error. `window` is the one for that kind of error."""
        return age - lifetime < window

    def cuts_ranges(self, request: Request, fields: Fields) -> bool:
        """Whether a range is cut from a whole response with these fields. If not, the client gets it all."""
        return True

    # The fetch

    def conditions(self, request: Request, stored: Stored) -> list[Pair]:
        """The fields with which to validate the copy. With none, it is fetched in full."""
        return conditions_for(stored.fields)

    def confirms(self, stored: Stored, update: Fields) -> bool:
        """Whether a 304 with these fields is about the copy. If not, it is fetched in full."""
        return confirms(stored.fields, update)

    def to_origin(self, request: Request, fields: list[Pair], bypassed: bool) -> tuple[bytes, list[Pair]]:
        """The target and fields that the origin gets, before `conditions` are added.

        `fields` begin with Host. The origin gets its own name, unless the result does too, under `keep_host`.
        """
        return request.target, fields

    def tries_again(self, request: Request, retries: int, result: int | Failure) -> bool:
        """Whether a request with no body is repeated, after so many repeats and this status or failure."""
        return False

    def failure_status(self, failure: Failure, stored: Stored | None) -> int:
        """Of the edge's own response, when there is none from the origin and no copy stands in."""
        return 504 if failure in (Failure.CONNECT_TIMEOUT, Failure.READ_TIMEOUT) else 502

    # The response

    @abstractmethod
    def judge(self, lookup: Lookup, fetched: Fetched) -> Keep | Decline | Refuse:
        """Whether a response is stored, and for how long.

        Whatever it says, the path stores no 206 or 304, no endless stream, and no body that is cut off or
        over `max_object_bytes`.
        """

    def vary(self, target: bytes, fields: Fields) -> tuple[bytes, ...]:
        """The request fields, sorted and in lower case, that select among copies with these stored fields."""
        return vary_names(fields)

    def tags(self, fields: Fields) -> frozenset[bytes] | None:
        """By which a copy with these stored fields is purged. None stands for the standard ones."""
        return None

    def recall(self, stored: Stored, fields: Fields, born: float, record_format: int) -> float | None:
        """The lifetime of a copy found in Redis with these fields, or None if it is not to be used."""
        return stored.lifetime

    def to_client(self, request: Request, status: int, fields: Fields, delivery: Delivery) -> Fields:
        """The fields that the client gets, with any response. `fields` may be altered.

        They hold Age if the response is stored. The path adds the framing, Cache-Status, the reason and
        the `stamp`. A ready-made hit serves every request for its key for up to a minute.
        """
        return fields

    def redated(self, head: bytes, now: float) -> bytes | None:
        """A head whose fields `to_client` gave some seconds ago, as of now but for Age. None asks anew."""
        return head
