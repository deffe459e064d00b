"""What a policy is told: rates, costs, the link and the edges. Times are model seconds."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, model_validator

from freshcdn.core.settings import Settings

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

NEGLIGIBLE = 1e-60
"""A smaller rate or cost counts as 0, since its products with others could underflow."""

# The ceiling keeps every product of rates and costs finite.
Amount = Annotated[
    float, Field(ge=0, le=1e12), AfterValidator(lambda amount: amount * (amount >= NEGLIGIBLE))
]
Duration = Annotated[float, Field(ge=1e-9, le=1e12)]


class Costs(Settings):
    """The price of each thing that can happen."""

    fetch: Amount = 1.0
    """c_f: one transfer, fetched or pushed."""
    age: Amount = 0.1
    """c_a: one request served one version behind."""
    wait: Amount = 0.0
    """c_m: one request waiting for `link.retry_after`."""
    check: Amount = 0.05
    """c_ch: checking one object."""
    refresh: Amount = 0.1
    """c_ca: added when a check finds a change."""
    notify: Amount = 0.02
    """c_n: one invalidation."""
    shield: Amount = 0.1
    """c_s: an edge's fetch from the shield. `fetch` is then the shield's from the origin."""


class Link(Settings):
    """The link between origin and edges.

    An attempt takes `latency`, ends with the version of that moment, and succeeds with probability
    `success`. The next attempt begins `retry_after` later. Pushes and notifications take `latency` too.
    """

    success: float = Field(1.0, ge=1e-3, le=1)
    retry_after: Duration = 1.0
    latency: Amount = 0.0

    @property
    def ideal(self) -> bool:
        return self.success == 1 and self.latency == 0


class Shield(Settings):
    """One parent cache, of unlimited size, between all the edges and the origin.

    The link lies between it and the origin. Edges reach it at once, and without loss.
    """

    honour_age: bool = True
    """Whether an edge's copy expires with the shield's. If not, the edge starts the lifetime again."""


class Popularity(Settings):
    """Each object's mode follows its own Markov chain, a step a slot, and multiplies its request rate."""

    slot: Duration = 1.0
    factors: tuple[Amount, ...] = Field((0.2, 1.8), min_length=1, max_length=256)
    transitions: tuple[tuple[Annotated[float, Field(ge=0, le=1)], ...], ...] = ((0.9, 0.1), (0.1, 0.9))

    @model_validator(mode="after")
    def _is_a_chain(self) -> Self:
        modes = len(self.factors)
        if len(self.transitions) != modes or any(len(row) != modes for row in self.transitions):
            raise ValueError(f"transitions must be {modes} rows of {modes}, one for each of the factors")
        for number, row in enumerate(self.transitions, 1):
            if abs(sum(row) - 1) > 1e-6:
                raise ValueError(f"row {number} of transitions sums to {sum(row):g}, not 1")
        steps = self.matrix + np.eye(modes) > 0
        if not np.linalg.matrix_power(steps, modes).all():
            raise ValueError("transitions must let every mode reach every other")
        if not any(self.factors):
            raise ValueError("at least one of the factors must be above 0")
        return self

    @property
    def matrix(self) -> Floats:
        matrix = np.array(self.transitions)
        return matrix / matrix.sum(axis=1, keepdims=True)

    @property
    def stationary(self) -> Floats:
        """The long-run share of slots in each mode."""
        modes = len(self.factors)
        return np.linalg.solve((np.eye(modes) - self.matrix + 1).T, np.ones(modes)).astype(np.float64)

    @property
    def relative(self) -> Floats:
        """The factors over their long-run mean: what multiplies `Model.request_rate` in each mode."""
        return np.array(self.factors) / (self.stationary @ self.factors)


@dataclass(frozen=True, eq=False)
class Model:
    """A catalog and its surroundings. Objects are numbered from 0, in no promised order."""

    request_rate: Floats
    """b for each object: the long-run mean, summed over edges."""
    update_rate: Floats
    """λ for each object; 0 is static."""
    costs: Costs = field(default_factory=Costs)
    link: Link = field(default_factory=Link)
    shares: Floats = field(default_factory=lambda: np.ones(1))
    """Each edge's share of the requests."""
    capacity: int | None = None
    """The most objects on one edge."""
    popularity: Popularity | None = None
    shield: Shield | None = None
    capacity_bytes: int | None = None
    """The most bytes on one edge."""
    sizes: Ints = field(default_factory=lambda: np.ones(1, np.int64))
    """Each object's bytes."""

    def __post_init__(self) -> None:
        if len(self.sizes) == 1 != self.objects:
            object.__setattr__(self, "sizes", np.full(self.objects, self.sizes[0]))

    @property
    def limited(self) -> bool:
        """Whether an edge has a capacity, in objects or in bytes."""
        return self.capacity is not None or self.capacity_bytes is not None

    @property
    def fits(self) -> Bools:
        """Whether an empty edge has room for each object."""
        small = True if self.capacity_bytes is None else self.sizes <= self.capacity_bytes
        return np.broadcast_to(small & (self.capacity != 0), self.objects)

    @property
    def objects(self) -> int:
        return len(self.request_rate)

    @property
    def edges(self) -> int:
        return len(self.shares)

    @property
    def caches(self) -> int:
        """The edges, numbered from 0, and after them the shield."""
        return self.edges + (self.shield is not None)
