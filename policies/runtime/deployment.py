"""What origin and edges are given so that they start where the burn-in ended, at model time 0."""

import math
from dataclasses import dataclass

from freshcdn._policies.eviction.places import Places
from freshcdn._policies.interface.model import Floats, Ints
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn._policies.interface.policy import Learner
from freshcdn._policies.runtime.awaited import Awaited, awaited_for
from freshcdn._policies.runtime.downloads import Downloader


@dataclass(frozen=True, eq=False)
class InitialState:
    """The tables have shape (caches, objects): a shield's row is last."""

    first_version: Ints
    """The origin's version of each object."""
    version: Ints
    """The version that the edge last received; 0 if it never did."""
    received: Floats
    """When it did, so 0 or less."""
    expires: Floats
    """When the copy stops being served. NaN where the edge holds none."""
    used: Floats
    """The order in which copies take their places, where a burn-in has left none."""
    learners: tuple[Learner, ...] = ()
    """If the policy learns: one for each edge, or behind a shield only the shield's."""
    downloader: Downloader | None = None
    outdated: Floats | float = math.nan
    """When the version after the copy's was published, so 0 or less. NaN where the copy is current."""
    published: Floats | float = math.nan
    """When each object's first version was published, so 0 or less. NaN if unknown."""
    settled: bool = False
    """Whether a burn-in went on until the learners had finished learning."""
    places: tuple[Places, ...] = ()
    """Under a capacity: each edge's eviction as the burn-in left it."""
    awaited: Awaited | None = None
    """What the origin owed when the burn-in ended."""

    def signals_owed(self, plan: CheckedPlan) -> Awaited:
        return self.awaited or awaited_for(plan, self.version, self.expires, self.outdated)


@dataclass(frozen=True, eq=False)
class Deployment:
    """Everything that origin and edges need to carry out one policy. It holds no update times."""

    plan: CheckedPlan
    start: InitialState
    sizes: Ints
    seed: int
    speed: float
