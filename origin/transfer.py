"""What the origin counts."""

from enum import StrEnum
from typing import Protocol

from freshcdn._policies.interface.model import Costs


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
    SHIELD = "shield"
    """An edge's fetch from the shield. The origin never sees one, so the audit counts them from outside."""

    def price(self, costs: Costs) -> float:
        cheaper = {
            Transfer.NOTIFY: costs.notify,
            Transfer.CHECK: costs.check,
            Transfer.REFRESH: costs.refresh,
            Transfer.SHIELD: costs.shield,
        }
        return cheaper.get(self, costs.fetch)


class TransferObserver(Protocol):
    def __call__(self, kind: Transfer, number: int, now: float, sent_in: str | None = None) -> None:
        """`sent_in` names the slot in which the edge sent a download."""
