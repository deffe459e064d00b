"""Finds an algorithm by name: built in, or `file.py:Class`."""

from collections.abc import Callable
from dataclasses import replace

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.index import Index
from freshcdn._policies.eviction.lfu import Lfu
from freshcdn._policies.eviction.lru import Lru
from freshcdn._policies.eviction.plugin import PluginAlgorithm
from freshcdn._policies.eviction.s3_fifo import S3Fifo
from freshcdn._policies.eviction.sieve import Sieve
from freshcdn._policies.interface.plan import CheckedPlan
from freshcdn.core.errors import InputError, unknown

ALGORITHMS: dict[str, type[Eviction]] = {
    "lru": Lru,
    "sieve": Sieve,
    "s3-fifo": S3Fifo,
    "lfu": Lfu,
    "index": Index,
}


def algorithm_named(name: str) -> Callable[[int], Eviction]:
    if name.rpartition(":")[0].endswith(".py"):
        return PluginAlgorithm(name)
    if name.endswith(".py"):
        raise InputError(f"eviction {name}: name its class too, as in {name}:MyEviction")
    if (tidied := name.strip().lower().replace("s3fifo", "s3-fifo")) not in ALGORITHMS:
        raise InputError(unknown("eviction", name, ALGORITHMS))
    return ALGORITHMS[tidied]


def with_eviction(plan: CheckedPlan, algorithm: Callable[[int], Eviction]) -> CheckedPlan:
    """Where there is never a choice to make, LRU stands in, since it takes the least time."""
    plan = replace(plan, eviction=algorithm)
    return plan if may_fill(plan) or refusals(plan) else replace(plan, eviction=Lru)


def may_fill(plan: CheckedPlan) -> bool:
    """Whether some edge may hold more than it has room for."""
    model, hold = plan.model, plan.hold[: plan.model.edges]
    if model.capacity is not None and hold.sum(axis=1).max() > model.capacity:
        return True
    return model.capacity_bytes is not None and any(row @ model.sizes > model.capacity_bytes for row in hold)


def refusals(plan: CheckedPlan) -> str | None:
    """What the plan's algorithm may refuse to store even while an edge has room for it."""
    model, algorithm = plan.model, plan.eviction
    if model.limited and isinstance(algorithm, PluginAlgorithm) and algorithm.may_refuse:
        return "Its eviction may refuse to store an object"
    if algorithm is S3Fifo and model.capacity_bytes is not None:
        refused = plan.hold[: model.edges].any(axis=0) & (
            model.sizes > S3Fifo(model.capacity_bytes).small.limit
        )
        if refused.any():
            return f"S3-FIFO stores no object above a tenth of the edge ({refused.sum():,} here)"
    return None
