"""What the two policies with a download limit share."""

from typing import Annotated

from pydantic import Field

from freshcdn._policies.interface.model import Model, Popularity
from freshcdn._policies.theory.capacity import is_small
from freshcdn._policies.theory.predictions import require_lossless
from freshcdn.core.errors import CannotRun

Downloads = Annotated[int, Field(ge=1, le=10**9)]


def require_slots(model: Model) -> Popularity:
    """The model's popularity modes, if it is one that slotted downloads cover."""
    if model.popularity is None:
        raise CannotRun("slotted downloads need a [popularity] table, which sets the slot")
    if model.edges > 1:
        raise CannotRun(f"slotted downloads are planned for one edge, not {model.edges}")
    if is_small(model):
        raise CannotRun("slotted downloads keep a copy of every object, and the capacity is too small")
    require_lossless(model, "download")
    return model.popularity
