"""The check's JSON, format 1."""

from typing import Literal, TypedDict

FORMAT = 1


class Evidence(TypedDict):
    made_for: str
    given_to: str
    status: int
    differs_in: list[str]
    """`status`, `body` or the names of fields. For a finding about Set-Cookie, the cookies' names."""
    cache_control: str | None
    vary: str | None
    reason: str
    """The edge's code for why it stored the response, or did not."""
    ttl: float | None


class Finding(TypedDict):
    kind: str
    severity: Literal["error", "warning"]
    path: str
    """The one that the evidence and the commands are about."""
    like: str
    route: str
    paths: list[str]
    """Every path of the route that has this finding."""
    cause: str
    """The name of the profile's rule, or `deception` for a leak at a made-up URL."""
    happened: str
    rule: str
    cure: str
    setting: str | None
    """A cure at the CDN, as the lines of a [[rule]] in a profile's file."""
    reproduce: list[str]
    evidence: Evidence


class Omission(TypedDict):
    why: str
    count: int
    examples: list[str]


class Coverage(TypedDict):
    pages: int
    users: int
    likes: list[str]
    requests: int
    """That reached the site."""
    seconds: float
    limits: dict[str, float | None]
    left_out: list[Omission]


class Document(TypedDict):
    format: int
    version: str
    url: str
    verdict: str
    complete: bool
    """False if there are `problems`: the check did not see what it was asked to."""
    problems: list[str]
    findings: list[Finding]
    accepted: list[Finding]
    covered: Coverage
    notes: list[str]
