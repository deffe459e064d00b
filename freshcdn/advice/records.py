"""The records of `advice.json`. Hits, stale responses and origin requests are those of the later part."""

from typing import Literal, NotRequired, TypedDict

GroundsName = Literal["changes", "validators", "writes", "stated", "names", "none"]


class Rule(TypedDict):
    match: str
    max_age: int


class Effect(TypedDict):
    origin_requests: int
    hit_ratio: float | None
    """None without reads."""
    stale_share: float | None
    """None without reads, or where changes are unknown."""


class Route(Effect):
    match: str
    max_age: int
    traffic_share: float
    urls: int
    grounds: GroundsName
    """What the lifetime rests on: the list, validators, logged writes, the user's word, or names of files."""
    overridden_share: float
    """Of its requests, those whose logged Cache-Control would win over the rule."""
    changes: Literal["seen", "never seen", "stated", "unknown"]
    change_interval: float | None
    """The mean seconds between two changes of one URL."""


class AtLifetime(Effect):
    max_age: int


class Purging(Effect):
    purges: int


class AtTarget(Effect):
    target: float
    stale_range: list[float]


class Totals(TypedDict):
    no_cache: Effect
    advice: NotRequired[Effect]
    single: NotRequired[AtLifetime]
    today: NotRequired[Effect]
    purge: NotRequired[Purging]


class HitRatios(TypedDict):
    match: str
    traffic_share: float
    hit_ratios: list[float | None]
    """For each lifetime of `by_lifetime`."""


class Log(TypedDict):
    requests: int
    urls: int
    seconds: float
    later_seconds: float
    errors: int


class Document(TypedDict):
    format: int
    version: str
    target: float
    max_stale: int | None
    log: Log
    verdict: str
    stale_range: list[float] | None
    """The least and most stale share to expect in a next period as long as the log. None without rules."""
    promised: bool
    """Whether there are rules, and the range is within the target."""
    warnings: list[str]
    notes: list[str]
    rules: list[Rule]
    """Empty where no change is known."""
    routes: list[Route]
    totals: Totals
    by_target: list[AtTarget]
    """What the same routes give with lifetimes chosen for other targets."""
    by_lifetime: list[AtLifetime]
    """What one lifetime for all URLs gives."""
    by_route: list[HitRatios]
