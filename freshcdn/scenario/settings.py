"""The scenario: every setting, its default and its range."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from freshcdn._loadgen.surges import Surge
from freshcdn._policies.interface.model import Amount, Costs, Duration, Link, Popularity, Shield
from freshcdn._policies.interface.plan import MAX_EDGES
from freshcdn.core.errors import InputError, unknown
from freshcdn.core.settings import Settings
from freshcdn.traces.settings import TraceSettings

MAX_OBJECTS = 20_000_000
MAX_SIZE = 64 * 2**20
MAX_POLICIES = 100
DEFAULT_DURATION = 1000.0

Exponent = Annotated[float, Field(ge=-10, le=10)]


class Catalog(Settings):
    objects: int = Field(1000, ge=1, le=MAX_OBJECTS)
    zipf: float = Field(1.0, ge=0, le=10)
    request_rate: Amount = 5.0
    update_rate: Amount = 0.01
    update_zipf: Exponent = 0.0
    static: float = Field(0.0, ge=0, le=1)
    """The share of objects that never change, spread evenly over the ranks."""
    size: int = Field(1024, ge=0, le=MAX_SIZE)
    size_sigma: float = Field(0.0, ge=0, le=4)
    """Above 0, sizes are log-normal: `size` is their mean, and this the standard deviation of their log."""
    rates: str | None = None
    """A CSV of each object's rates, in place of the Zipf laws."""


class Edges(Settings):
    count: int = Field(1, ge=1, le=MAX_EDGES)
    shares: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = Field(None, max_length=MAX_EDGES)
    capacity: int | None = Field(None, ge=0, le=2**53)
    capacity_bytes: int | None = Field(None, ge=0, le=2**53)

    @model_validator(mode="before")
    @classmethod
    def _count_the_shares(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("shares"), list | tuple) and table["shares"]:
            return {"count": len(table["shares"]), **table}
        return table

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if self.shares is not None:
            if len(self.shares) != self.count:
                raise ValueError(f"shares has {len(self.shares)} values, but count is {self.count}")
            if abs(sum(self.shares) - 1) > 1e-6:
                raise ValueError(f"shares sum to {sum(self.shares):g}, not 1")
        return self


class Run(Settings):
    duration: Duration | None = None
    """Model seconds. Left out, it is 1000, or the whole of a trace."""
    speed: float = Field(100.0, ge=1e-6, le=1e9)
    warm: bool = True
    workers: int = Field(1, ge=1, le=256)
    """Locust processes."""
    warm_up: Amount | None = None
    """Model seconds of unscored traffic for a cache that is not ours. Left out, it is the duration."""


class Fault(Settings):
    kind: Literal["origin-outage", "edge-restart", "redis-restart", "lost-broadcasts"]
    at: Amount
    duration: Amount = 0.0
    """How long the part stays down, in model seconds."""

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.duration == 0 and self.kind in ("origin-outage", "lost-broadcasts"):
            raise ValueError(f"{self.kind} needs a duration above 0")
        return self


class PolicyChoice(Settings):
    """A `[[policy]]` table. The policy's own class checks the other keys."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(min_length=1)
    label: str = Field(min_length=1, max_length=200)

    @model_validator(mode="before")
    @classmethod
    def _label_by_name(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("name"), str):
            return {"label": table["name"][-200:], **table}
        return table

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


_DEFAULT_POLICIES = tuple(PolicyChoice(name=name, label=name) for name in ("no-cache", "ttl", "pull", "push"))


class Scenario(Settings):
    format: Literal[1] = 1
    seed: int = Field(1, ge=0, lt=2**63)
    catalog: Catalog = Catalog()
    costs: Costs = Costs()
    link: Link = Link()
    edges: Edges = Edges()
    run: Run = Run()
    popularity: Popularity | None = None
    trace: TraceSettings | None = None
    fault: tuple[Fault, ...] = Field((), max_length=100)
    policy: tuple[PolicyChoice, ...] = Field(_DEFAULT_POLICIES, min_length=1, max_length=MAX_POLICIES)
    shield: Shield | None = None
    surge: tuple[Surge, ...] = Field((), max_length=100)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        labels = [choice.label for choice in self.policy]
        for label in labels:
            if labels.count(label) > 1:
                raise ValueError(f"two policies are labelled {label!r}: give each its own label")
        if self.trace and (self.popularity or self.catalog.rates):
            raise ValueError("[trace] brings its own requests, so it excludes [popularity] and catalog.rates")
        if self.trace and self.surge:
            raise ValueError("[trace] brings its own requests, so it excludes [[surge]]")
        return self

    def only(self, label: str | None) -> Self:
        """This scenario with one of its policies: the one with that label, or the first."""
        choices = {choice.label: choice for choice in self.policy}
        if label is not None and label not in choices:
            raise InputError(unknown("policy label", label, choices))
        return self.model_copy(update={"policy": (self.policy[0] if label is None else choices[label],)})
