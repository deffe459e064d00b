from dataclasses import replace

import numpy as np

from freshcdn._policies.interface.model import Bools, Costs, Model
from freshcdn._policies.interface.offline import Groups, OfflinePolicy
from freshcdn._policies.interface.registry import register
from freshcdn.core.errors import CannotRun


@register("hindsight")
class Hindsight(OfflinePolicy):
    """A lower bound: the least that one unlimited cache could have paid for these requests and updates."""

    def setting(self, model: Model) -> Model:
        if not model.link.ideal:
            raise CannotRun(
                "on a slow or lossy link the requests that wait for one fetch all get the newest version, "
                "so a real policy could cost less than it does"
            )
        return replace(model, shares=np.ones(1), capacity=None, capacity_bytes=None, shield=None)

    def fetches(self, groups: Groups, costs: Costs) -> Bools:
        from freshcdn._policies.runtime.lot_sizing import cheapest_fetches

        first = np.diff(groups.number, prepend=-1) != 0
        if not costs.age:
            return first
        # Deciding the plain cases here keeps the recurrence's sums small enough to be exact.
        plain = costs.age * groups.requests * np.diff(groups.version, prepend=0) >= costs.fetch
        return cheapest_fetches(groups.version, groups.requests, first | plain, costs.fetch, costs.age)
