"""Each edge's places when a run starts."""

from copy import deepcopy
from typing import Protocol

import numpy as np

from freshcdn._policies.eviction.key_queue import NO_KEY
from freshcdn._policies.eviction.lru import Lru
from freshcdn._policies.eviction.places import UNLIMITED, Places
from freshcdn._policies.interface.model import Floats
from freshcdn._policies.interface.plan import CheckedPlan


class Start(Protocol):
    """What this needs of an `InitialState`."""

    @property
    def expires(self) -> Floats: ...
    @property
    def used(self) -> Floats: ...
    @property
    def places(self) -> tuple[Places, ...]: ...


def starting_places(plan: CheckedPlan, start: Start) -> tuple[Places, ...]:
    """One for each edge, or none without a capacity. `start` is left as it was."""
    return tuple(edge_places(plan, start, edge) for edge in range(plan.model.edges * plan.model.limited))


def empty_places(plan: CheckedPlan) -> Places:
    model = plan.model
    objects, size = (
        UNLIMITED if limit is None else limit for limit in (model.capacity, model.capacity_bytes)
    )
    eviction = (plan.eviction or Lru)(objects if size == UNLIMITED else size)
    places = Places(eviction, objects, size, plan.stale_while_revalidate)
    places.reserve(model.objects)
    return places


def edge_places(plan: CheckedPlan, start: Start, edge: int) -> Places:
    """Those that the burn-in left. Before that, the starting copies in order of use, as many as fit."""
    if start.places:
        return deepcopy(start.places[edge])
    places, expires = empty_places(plan), start.expires[edge]
    held = np.flatnonzero(~np.isnan(expires))
    held = held[np.argsort(start.used[edge][held], kind="stable")]
    for key, size, until in zip(
        held.tolist(), plan.model.sizes[held].tolist(), expires[held].tolist(), strict=True
    ):
        if places.admits(key, size, 0.0):
            while places.evict(size, 0.0) != NO_KEY:
                pass
            places.add(key, size, 0.0, until)
    return places
