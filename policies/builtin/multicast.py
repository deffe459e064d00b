from typing import Literal

import numpy as np

from freshcdn._policies.interface.model import Bools, Model
from freshcdn._policies.interface.plan import Plan
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import register
from freshcdn._policies.theory.capacity import require_counted_room
from freshcdn._policies.theory.overhearing import overhearing_plan
from freshcdn._policies.theory.placement import EXACT_EDGES, deal, equal_copies, fit_edges, nearest_subsets
from freshcdn._policies.theory.predictions import require_lossless
from freshcdn.core.errors import CannotRun


@register("multicast")
class Multicast(Policy):
    """Place each object on some of the edges. What the others fetch refreshes those copies for free.

    The cost is in `overhearing`, and the search in `placement`.
    """

    select: Literal["best", "popular"] = "best"
    """Which copies to place: those that save most, or one each of the most popular objects."""

    def plan(self, model: Model) -> Plan:
        require_lossless(model, "broadcast")
        require_counted_room(model)
        busy = np.argsort(-model.shares, kind="stable")[: np.count_nonzero(model.shares)]
        shares, capacity = model.shares[busy], model.capacity
        fetching, ageing = model.request_rate * model.costs.fetch, model.update_rate * model.costs.age
        hold = np.zeros((model.edges, model.objects), dtype=bool)
        notes = []
        if self.select == "popular":
            hold[busy] = _popular(model, len(busy))
        elif shares[0] - shares[-1] < 1e-12 * shares[0]:
            hold[busy] = deal(equal_copies(fetching, ageing, len(busy), capacity), len(busy))
        else:
            placed = nearest_subsets(fetching, ageing, shares)
            if capacity is not None and placed.sum(axis=1).max() > capacity:
                placed = fit_edges(fetching, ageing, shares, capacity, placed)
                notes.append("With unequal shares and a capacity, the placement is a local optimum.")
            elif len(busy) > EXACT_EDGES:
                notes.append(f"With over {EXACT_EDGES} unequal edges, near-equal subsets are not all tried.")
            hold[busy] = placed
        if len(busy) == 1:
            notes.append("One edge overhears nothing, so it holds only what does not age.")
        return overhearing_plan(model, hold, *notes)


def _popular(model: Model, edges: int) -> Bools:
    """Definition 2 of the multi-user paper. The busiest edge is dealt the most popular object."""
    room = None if model.capacity is None else min(edges * model.capacity, model.objects)
    ranked = np.argsort(-model.request_rate, kind="stable")[:room]
    if edges == 1 and model.costs.age and model.update_rate[ranked].any():
        raise CannotRun("one edge overhears nothing, so the popular objects would age without bound")
    hold = np.zeros((edges, model.objects), dtype=bool)
    hold[np.arange(len(ranked)) % edges, ranked] = True
    return hold
