"""What one trial proved."""

from enum import StrEnum
from typing import NamedTuple

from freshcdn.checks.proof.edge import Delivery


class Kind(StrEnum):
    """Worst first."""

    LEAK = "leak"
    SHARED_COOKIE = "shared-cookie"
    WRONG_VARIANT = "wrong-variant"
    STRIPPED = "stripped"
    LONG_LIVED = "long-lived"
    NOT_CACHED = "not-cached"


class About(StrEnum):
    """What the CDN lost sight of."""

    PERSON = "person"
    QUERY = "query"
    FIELD = "field"
    SET_COOKIE = "set-cookie"
    LIFETIME = "lifetime"


class Incident(NamedTuple):
    kind: Kind
    about: About
    like: str
    delivery: Delivery
    places: list[str]
    """Where the response was wrong, or the names of the cookies."""
    harmless: bool = False
    """Of a kind that is otherwise an error."""
    lured: bool = False
    """At a URL that the check made up, and to which a user would have to be lured."""
