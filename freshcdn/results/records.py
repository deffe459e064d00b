"""The records of `results.json`. Each figure is declared once, with what sweeps and Prometheus call it.

They are typed dicts: mypy checks every key, and users get the plain JSON that they would read from the file.
"""

from dataclasses import dataclass
from typing import (
    Annotated,
    Any,
    Final,
    Generic,
    Literal,
    NotRequired,
    TypedDict,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
)

FORMAT = 1
TARGET = "target"
"""The `name` of the row for a cache that is not ours."""

AnswerName = Literal["theory", "simulated", "measured"]
ANSWERS: Final[tuple[AnswerName, ...]] = get_args(AnswerName)
"""From the least real to the most."""

Number = TypeVar("Number")
Mark = TypeVar("Mark")


@dataclass(frozen=True)
class Swept:
    """Marks a figure that a sweep lists and can plot."""

    title: str
    parts: tuple[str, ...] = ()
    """For a figure that is a dict: the keys to list. The first goes by the figure's own name."""


@dataclass(frozen=True)
class Exported:
    """Marks a measured figure as the Prometheus metric `freshcdn_<name>`."""

    kind: Literal["counter", "rate", "gauge", "histogram"]
    """A rate is per model second, and is exported as a counter of the total so far."""
    name: str
    text: str
    label: str | None = None
    """For a figure that is a dict: the label whose values are its keys."""


class Histogram(TypedDict):
    upto: list[float | None]
    """Each bucket's upper end. The last has none."""
    counts: list[int]
    sum: NotRequired[float]


class Percentiles(TypedDict):
    p50: float
    p90: float
    p99: float
    max: float


class StaleSeconds(TypedDict, Generic[Number]):
    """For how long a response had been out of date, over all answered requests. A fresh one counts 0."""

    mean: float
    p50: Number
    p99: Number
    max: Number


class Tiers(TypedDict):
    """Requests by the first tier that had a copy to serve. They add up to `requests`."""

    edge: int
    shield: int
    origin: int


TIERS = tuple(Tiers.__annotations__)


class Timeline(TypedDict):
    """The run in bins of `width` model seconds."""

    width: float
    requests: list[int]
    errors: list[int]
    transfer_cost: list[float]
    age_cost: list[float]
    mean_aov: list[float]
    stale_seconds: NotRequired[list[float]]
    """The mean in each bin, as are the two waits."""
    origin_load: NotRequired[list[float]]
    mean_wait: NotRequired[list[float]]
    latency_ms: NotRequired[list[float]]
    """Measured only."""


class Sampling(TypedDict):
    """What `cost_ci95` rests on."""

    method: Literal["replications", "batches", "replay"] | None
    """A replay draws nothing, so it has no noise. None is a run on which no interval holds."""
    costs: list[float]
    """Of each replication or batch."""
    needed_duration: float | None
    """Where there is no interval: a duration that would give one."""


class Figures(TypedDict, Generic[Number]):
    """What every answer has. Theory has None where there is no formula."""

    cost: Annotated[Number, Swept("cost per model second")]
    transfer_cost: Annotated[
        Number,
        Swept("transfer cost per model second"),
        Exported("rate", "fetch_cost", "Cost of transfers, checks and waiting."),
    ]
    age_cost: Annotated[
        Number,
        Swept("age cost per model second"),
        Exported("rate", "age_cost", "Cost of the versions that responses missed."),
    ]
    mean_aov: Annotated[Number, Swept("mean age of version")]
    hit_ratio: Annotated[Number, Swept("hit ratio")]
    byte_hit_ratio: NotRequired[Annotated[float | None, Swept("byte hit ratio")]]
    """The share of the bytes served that hits carried."""
    occupancy: NotRequired[Annotated[float | None, Swept("mean objects held on an edge")]]
    weighted_aoi: NotRequired[Annotated[float | None, Swept("weighted age of information")]]
    stale_ratio: NotRequired[Annotated[Number, Swept("share of stale responses")]]
    """The share of responses that missed a version."""
    stale_seconds: NotRequired[
        Annotated[StaleSeconds[Number] | None, Swept("stale seconds", parts=("mean", "p99", "max"))]
    ]
    """In model seconds. Theory gives the mean alone."""
    origin_load: NotRequired[
        Annotated[
            Number,
            Swept("origin's load per model second"),
            Exported(
                "rate", "origin_load", "Fetches, checks, downloads and pushes that the origin carried out."
            ),
        ]
    ]
    """Fetches, checks, downloads and pushes that the origin carries out, per model second."""
    shield_load: NotRequired[Annotated[Number, Swept("shield's load per model second")]]
    """Edges' fetches from the shield per model second, where there is one."""


class Theory(Figures[float | None]):
    kind: Literal["exact", "approximation", "bound"]


class Counted(Figures[float]):
    """An answer made of counts: the simulated one, and the start of the measured one."""

    wait_cost: float
    cost_ci95: list[float] | None
    sampling: NotRequired[Sampling]
    duration: Annotated[float, Exported("counter", "model_seconds", "Model time measured.")]
    requests: int
    hits: Annotated[int, Exported("counter", "hits", "Requests answered from a copy.")]
    stale: Annotated[int, Exported("counter", "stale_responses", "Responses that missed a version.")]
    total_aov: int
    fetches: int
    transfers: Annotated[
        dict[str, int],
        Exported("counter", "transfers", "Transfers that the origin counted, by kind.", label="kind"),
    ]
    ages: Annotated[Histogram, Exported("histogram", "age_of_version", "Versions that a response missed.")]
    timeline: Timeline
    peak_occupancy: NotRequired[int | None]
    peak_downloads: NotRequired[int]
    staleness: NotRequired[
        Annotated[
            Histogram,
            Exported(
                "histogram", "stale_seconds", "Model seconds for which a response had been out of date."
            ),
        ]
    ]
    """Of `stale_seconds`."""
    tiers: NotRequired[
        Annotated[
            Tiers, Exported("counter", "answered", "Requests, by the first tier with a copy.", label="tier")
        ]
    ]
    peak_origin_load: NotRequired[Annotated[float, Swept("origin's peak load per model second")]]
    """`origin_load` in the timeline's busiest bin."""
    mean_wait: NotRequired[float]
    """Model seconds that a request waited on the link."""


class FaultEffect(TypedDict):
    kind: str
    at: float
    duration: float
    until: float
    cost: float
    mean_aov: float
    errors: int
    baseline_cost: float | None
    baseline_mean_aov: float | None


class StaleAfterPurge(TypedDict):
    """A response that a purge should have prevented. Times are wall seconds from the start of scoring."""

    path: str
    version: int
    fetch_began: float | None
    """Of the cache's last fetch of that version, if the origin still remembers it."""
    fetch_ended: float | None
    new_version: int
    updated: float
    purge_sent: float
    purge_confirmed: float
    purge_statuses: list[int]
    requested: float
    answered: float


class Purges(TypedDict):
    sent: int
    """One for each update, however many requests it takes."""
    failed: int
    stale_after: int
    """Responses that lack a version whose purge was confirmed before the request was sent."""
    first_failure: str | None
    examples: list[StaleAfterPurge]


class Measured(Counted):
    final_occupancy: Annotated[
        float | None, Exported("gauge", "occupancy_objects", "Copies held now, on the mean edge.")
    ]
    errors: int
    regressions: int
    outcomes: Annotated[
        dict[str, int],
        Exported("counter", "requests", "Requests that clients sent, by outcome.", label="outcome"),
    ]
    valid: Annotated[bool, Exported("gauge", "valid", "1 while the measurement can be trusted.")]
    problems: list[str]
    achieved_rate: float
    latency_ms: Percentiles
    lag_ms: Percentiles
    latency_seconds: Annotated[
        Histogram, Exported("histogram", "latency_seconds", "From a request's scheduled time to its end.")
    ]
    lag_seconds: Annotated[
        Histogram,
        Exported("histogram", "generator_lag_seconds", "From a request's scheduled time to its sending."),
    ]
    clock_offsets_ms: dict[str, float]
    faults: list[FaultEffect]
    purges: NotRequired[Purges]
    at_edge: NotRequired[
        Annotated[
            int,
            Exported(
                "counter",
                "requests_at_edge",
                "Requests of other clients than the scheduled load, as edges saw them.",
            ),
        ]
    ]
    mean_aov_ci95: NotRequired[list[float] | None]
    """For other clients' traffic, which has no simulation to be compared with."""
    speed: NotRequired[float]
    """Model seconds in a wall second."""
    late: NotRequired[bool]
    """Whether lateness makes it not valid, so that a lower speed may help."""
    agrees: bool | None


class ObjectCost(TypedDict):
    key: str
    theory: float | None
    simulated: float | None
    measured: float | None


class ObjectPlan(TypedDict):
    """How one group of edges treats one object: a line of `plan.csv`."""

    policy: str
    key: str
    request_rate: float
    update_rate: float
    size: int
    edges: list[int]
    hold_time: float | Literal["inf", "learnt"]
    push_at: int
    notify_at: int
    check_rate: float
    cost: float | None


class Row(TypedDict):
    """One policy and its answers."""

    label: str
    name: str
    parameters: dict[str, Any]
    edges: int
    bound: bool
    """Whether it is a reference that, in this scenario, no other row can beat."""
    reference: NotRequired[bool]
    """Whether it is only there for comparison, since no real cache could do as it does. It never wins."""
    settled: NotRequired[bool]
    """For a learner: whether it had finished learning when the scored run began."""
    skipped: str | None
    notes: list[str]
    theory: Theory | None
    simulated: Counted | None
    measured: Measured | None
    objects: list[ObjectCost]
    plan: NotRequired[list[ObjectPlan]]


class Environment(TypedDict):
    python: str
    platform: str
    cores: int | None
    numpy: str


class Document(TypedDict):
    format: int
    version: str
    created: str
    environment: Environment
    complete: bool
    verdict: str
    notes: list[str]
    scenario: dict[str, Any]
    policies: list[Row]
    bound: NotRequired[Row]
    """For small edges, where it holds. It stands apart, so that `policies` are those of the scenario."""


def shown_rows(document: Document) -> list[Row]:
    return [*(document.get("policies") or []), *filter(None, [document.get("bound")])]


def marked(record: type, kind: type[Mark]) -> dict[str, Mark]:
    """The figures of a record that carry a mark of this kind, in the order declared."""
    found: dict[str, Mark] = {}
    for key, hint in get_type_hints(record, include_extras=True).items():
        declared = get_args(hint)[0] if get_origin(hint) is NotRequired else hint
        for mark in getattr(declared, "__metadata__", ()):
            if isinstance(mark, kind):
                found[key] = mark
    return found


_DECLARED = frozenset(Theory.__annotations__) | frozenset(Measured.__annotations__)


def look_up(row: Row, answer: AnswerName | None, key: str, *inner: str) -> Any:
    """A figure whose name is data, as in a template or a sweep. None where the row lacks it.

    mypy cannot check such a name, so one that no record declares is an error here.
    """
    if key not in _DECLARED:
        raise KeyError(f"no answer has a figure called {key!r}")
    value: Any = answer and row.get(answer)
    for step in (key, *inner):
        value = value.get(step) if isinstance(value, dict) else None
    return value


def source_of(row: Row, key: str) -> AnswerName | None:
    """The answer to show a figure from: the most real that has it, but a run that is not valid comes last."""
    invalid = look_up(row, "measured", "valid") is False
    order: tuple[AnswerName, ...] = ("simulated", "theory", "measured") if invalid else ANSWERS[::-1]
    return next((answer for answer in order if look_up(row, answer, key) is not None), None)
