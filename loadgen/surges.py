"""The `[[surge]]` tables: how the request rate varies over a run."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from freshcdn._policies.interface.model import Amount, Duration, Floats
from freshcdn.core.settings import Settings

_KEYS = {"wave": ("period", "amplitude"), "flash": ("duration", "request_rate", "objects", "rank")}


class Surge(Settings):
    """A wave multiplies every object's rate. A flash crowd adds requests of its own, for a few objects."""

    kind: Literal["wave", "flash"]
    at: Amount = 0.0
    """When a wave peaks, or a flash crowd arrives."""
    period: Duration = 86_400.0
    amplitude: float = Field(0.5, ge=0, le=1)
    """The rate swings between 1 − amplitude and 1 + amplitude times the catalog's."""
    duration: Amount = 0.0
    """How long a flash crowd stays."""
    request_rate: Amount = 0.0
    """The crowd's requests a second, spread evenly over its objects."""
    objects: int = Field(1, ge=1, le=2**53)
    rank: int = Field(1, ge=1, le=2**53)
    """The popularity rank of the first of those objects. The others follow it."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for kind, keys in _KEYS.items():
            for key in keys:
                if kind != self.kind and getattr(self, key) != Surge.model_fields[key].default:
                    raise ValueError(f"{key} belongs to a {kind}, and this is a {self.kind}")
        if self.kind == "flash" and not (self.duration and self.request_rate):
            raise ValueError("a flash needs a duration and a request_rate above 0")
        return self


def crest(surges: Sequence[Surge]) -> float:
    """The most by which the waves can multiply the rate."""
    return math.prod(1 + surge.amplitude for surge in surges if surge.kind == "wave")


def height(waves: Sequence[Surge], times: Floats) -> Floats:
    """By how much they multiply it at these times."""
    swings = [1 + wave.amplitude * np.cos(2 * np.pi * (times - wave.at) / wave.period) for wave in waves]
    return np.prod(swings, axis=0)
