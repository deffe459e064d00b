"""What the origin counts."""

from collections.abc import Callable
from enum import StrEnum

from freshcdn._policies.model import Costs


class Transfer(StrEnum):
    FETCH = "fetch"
    LOST = "lost"
    """An attempt that the link lost."""
    PUSH = "push"
    NOTIFY = "notify"
    CHECK = "check"
    REFRESH = "refresh"
    """A check that found a change. It counts as a check too."""
    DOWNLOAD = "download"

    def price(self, costs: Costs) -> float:
        cheaper = {
            Transfer.NOTIFY: costs.notify,
            Transfer.CHECK: costs.check,
            Transfer.REFRESH: costs.refresh,
        }
        return cheaper.get(self, costs.fetch)


TransferObserver = Callable[[Transfer, int, float], None]
"""Called with the kind, the object and the model time."""
