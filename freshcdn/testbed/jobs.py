"""What the origin process and the edge process are asked to do."""

from dataclasses import dataclass
from typing import Any

from freshcdn._origin.purges import PurgeStep
from freshcdn._policies.interface.model import Ints
from freshcdn._policies.runtime.deployment import Deployment
from freshcdn.core import wire
from freshcdn.results.records import Document
from freshcdn.scenario.settings import Fault
from freshcdn.scenario.workload import Workload

SHIELD_NAME = "shield"
"""What a scenario's shield calls itself in Via and Cache-Status."""


@dataclass(frozen=True)
class TargetJob:
    """What the origin does for a cache that is not ours."""

    purge: tuple[PurgeStep, ...] = ()
    cache_control: str | None = None


@dataclass(frozen=True, eq=False)
class OriginJob:
    deployment: Deployment
    workload: Workload
    document: Document
    """Results with the one row that the origin's audit completes."""
    listed: Ints
    redis: str | None = None
    prefix: str = "freshcdn"
    faults: tuple[Fault, ...] = ()
    token: str | None = None
    lasting: bool = False
    """Whether it outlives a load, and starts its clock at the first request if no load has."""
    idle_speed: float | None = None
    """The clock's speed between loads. With None it never changes."""
    steered: tuple[str, ...] = ()
    """Where a parent carries out the console's orders: the policies on offer."""
    minute: tuple[Any, ...] = ()
    """The console's last minute, from the origin that this one replaces."""
    warm_up: float = 0.0
    path: str = wire.OBJECTS
    target: TargetJob | None = None


@dataclass(frozen=True, eq=False)
class EdgeJob:
    """It holds no workload, so an edge cannot read the update log."""

    deployment: Deployment
    settings: dict[str, Any]
    edges: range
    """The logical edge behind each socket. The shield's number follows the edges'."""
