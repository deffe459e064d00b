"""What a policy decides. Origin, edge and simulator carry out any plan, and name no policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Bools, Costs, Floats, Ints, Model
from freshcdn.core.errors import CannotRun

MAX_EDGES = 1000
MAX_COPIES = 20_000_000
"""The most edges × objects: the simulator keeps a record for each pair."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """Steady-state rates for each object, per model second and summed over edges."""

    transfer_cost: Floats | None = None
    """Everything but age: fetches, pushes, checks, notifications and waiting."""
    aov_rate: Floats | None = None
    """Versions missing from responses. The age cost is c_a times this."""
    hit_rate: Floats | None = None
    occupancy: Floats | None = None
    """The mean number of copies held."""
    weighted_aoi: float | None = None
    kind: Literal["exact", "approximation", "bound"] = "exact"
    stale_rate: Floats | None = None
    """Responses that miss a version."""
    stale_seconds_rate: Floats | None = None
    """For how long each response had been out of date, summed over responses."""
    origin_load: Floats | None = None
    """Fetches, checks and pushes that the origin carries out."""
    shield_load: Floats | None = None
    """Edges' fetches from the shield."""


class DownloadRule(ABC):
    """Chooses the objects to download in each slot. It is copied for each run, so it may keep state."""

    limit: int
    """The most downloads in one slot."""

    @abstractmethod
    def choose(self, ages: Ints, modes: Ints, rng: np.random.Generator) -> Ints:
        """This slot's objects, given each one's slots since download (from 1) and its current mode."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Each array is one value, one for each object, or one row of those for each edge."""

    hold_time: ArrayLike = np.inf
    """How long a copy is served after it arrives. 0 is never stored."""
    hold: ArrayLike = True
    """Whether the edge may store the object at all."""
    push_at: ArrayLike = 0
    """The age at which the origin sends a new copy. 0 is never."""
    notify_at: ArrayLike = 0
    """The age at which the origin invalidates the copy. 0 is never."""
    check_rate: ArrayLike = 0.0
    """The Poisson rate at which an edge checks all that it holds: one value, or one for each edge."""
    evict: bool = True
    """Whether an expired copy leaves, or keeps its place until a request refreshes it."""
    broadcast: bool = False
    """Whether each fetch also refreshes every other edge that may hold the object, and restarts its timer."""
    downloads: DownloadRule | None = None
    shares: ArrayLike | None = None
    """Edges and their shares, in place of the model's."""
    costs: Costs | None = None
    """Prices in place of the model's, for bounds such as `genie`."""
    prediction: Prediction | None = None
    notes: tuple[str, ...] = ()
    """Sentences shown with the results."""
    stale_while_revalidate: float = 0.0
    """For this long after a copy expires, an edge answers with it at once, and refreshes it meanwhile."""
    shield_hold: ArrayLike | None = None
    """Whether the shield may store each object. Left out, it stores what any edge may."""
    notify_shield: bool = True
    """Whether a notification drops the shield's copy as well as the edges'."""


@dataclass(frozen=True, eq=False)
class CheckedPlan:
    """A checked plan. The tables are read-only views of shape (caches, objects): a shield's row is last."""

    model: Model
    """The model with the plan's shares and costs."""
    hold: Bools
    """False wherever the plan's hold time is 0."""
    hold_time: Floats
    push_at: Ints
    notify_at: Ints
    check_rate: Floats
    evict: bool
    broadcast: bool
    downloads: DownloadRule | None
    stale_while_revalidate: float = 0.0
    notify_shield: bool = True
    eviction: Callable[[int], Any] | None = None
    """Makes an edge's `Eviction`, given its room. None is LRU."""

    @property
    def signalled(self) -> bool:
        """Whether the origin sends anything unasked."""
        return bool(self.broadcast or self.push_at.any() or self.notify_at.any())

    @property
    def unasked_rate(self) -> float:
        """Pushes and checks per model second: the work that no request brings."""
        pushed = self.hold & (self.push_at > 0)
        pushes = np.divide(self.model.update_rate, self.push_at, out=np.zeros(pushed.shape), where=pushed)
        return float(pushes.sum() + self.check_rate @ self.hold.sum(axis=1))


def check_plan(plan: Plan, model: Model) -> CheckedPlan:
    """Raise ValueError for a malformed plan, and CannotRun for one that this model cannot carry."""
    shares = model.shares if plan.shares is None else np.asarray(plan.shares, dtype=np.float64)
    if shares.ndim != 1 or not (shares >= 0).all() or not abs(shares.sum() - 1) < 1e-6:
        raise ValueError("shares must be a list of non-negative numbers that sum to 1")
    model = replace(model, shares=shares / shares.sum(), costs=plan.costs or model.costs)
    shape = (model.edges, model.objects)
    if model.edges > MAX_EDGES or model.edges * model.objects > MAX_COPIES:
        raise CannotRun(
            f"its {model.edges:,} edges pass the limit of {MAX_EDGES:,}, or of {MAX_COPIES:,} copies"
        )
    hold_time = _numbers("hold_time", plan.hold_time, shape)
    allowed = _numbers("hold", plan.hold, shape).astype(bool, copy=False) & (hold_time > 0)
    hold = allowed & model.fits if model.limited else allowed
    window = _numbers("stale_while_revalidate", plan.stale_while_revalidate, ())
    push_at, notify_at = _ages("push_at", plan.push_at, shape), _ages("notify_at", plan.notify_at, shape)
    check_rate = _numbers("check_rate", plan.check_rate, shape[:1])
    if not np.isfinite(check_rate).all():
        raise ValueError("check_rate must be finite")
    if ((push_at > 0) & (notify_at > 0)).any():
        raise ValueError("an object has both push_at and notify_at")
    unasked = push_at.any() or notify_at.any() or plan.broadcast
    if model.link.success < 1 and (unasked or check_rate.any() or plan.downloads):
        raise CannotRun(
            "on a lossy link only a fetch is retried, so a lost push, notification, broadcast, check "
            "or download would leave a copy stale with no bound"
        )
    if plan.downloads and (model.popularity is None or model.edges > 1):
        raise CannotRun("slotted downloads need a [popularity] table and one edge")
    if model.shield:
        if push_at.any() or check_rate.any() or plan.broadcast or plan.downloads:
            raise CannotRun(
                "a shield passes on only fetches and notifications, and no push, broadcast, check or download"
            )
        hold_time, notify_at = _one_row(hold_time, shape), _one_row(notify_at, shape)
        shield_hold = np.broadcast_to(allowed, shape).any(axis=0)
        if plan.shield_hold is not None:
            shield_hold = _numbers("shield_hold", plan.shield_hold, shape[1:]).astype(bool) & (hold_time > 0)
        # The origin notifies for the shield's copy, so an edge may hold nothing that the shield may not.
        hold = np.vstack([np.broadcast_to(hold, shape) & shield_hold, shield_hold])
        shape, push_at, check_rate = (model.caches, model.objects), np.zeros((), np.int64), np.zeros(())
    return CheckedPlan(
        model=model,
        hold=np.broadcast_to(hold, shape),
        hold_time=np.broadcast_to(hold_time.astype(np.float64, copy=False), shape),
        push_at=np.broadcast_to(push_at, shape),
        notify_at=np.broadcast_to(notify_at, shape),
        check_rate=np.broadcast_to(check_rate.astype(np.float64), shape[:1]),
        evict=bool(plan.evict),
        broadcast=bool(plan.broadcast),
        downloads=plan.downloads,
        stale_while_revalidate=float(window),
        notify_shield=bool(plan.notify_shield),
    )


def _one_row(table: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    rows = np.broadcast_to(table, shape)
    if table.ndim == 2 and (rows != rows[0]).any():
        raise CannotRun("it gives an object different rules on different edges, and a shield states only one")
    return rows[0]


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not (array >= 0).all():
        raise ValueError(f"{name} must hold numbers that are 0 or more, and no NaN")
    try:
        np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not fit {shape}") from None
    return array


def _ages(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Ints:
    array = _numbers(name, values, shape)
    if not (array <= 2**53).all() or (array.dtype.kind == "f" and (array % 1).any()):
        raise ValueError(f"{name} must hold whole numbers up to 2^53")
    return array.astype(np.int64, copy=False)
