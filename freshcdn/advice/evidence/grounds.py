"""What shows how often each URL changes. That a list is silent about a URL shows nothing by itself."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import polars as pl

from freshcdn._policies.interface.model import Bools, Ints
from freshcdn.advice.evidence.families import Families

_STATIC = (
    r"(?i)^[^?]*\.(css|m?js|map|wasm|woff2?|[ot]tf|eot|png|jpe?g|gif|svg|ico|webp|avif|bmp"
    r"|mp[34]|webm|ogg|wav|flac)(\?|$)"
)


class Grounds(IntEnum):
    """In lower case, the values of a route's `grounds`."""

    NONE = 0
    NAMES = 1
    WRITES = 2
    CHANGES = 3
    VALIDATORS = 4
    STATED = 5


def named_as_static(urls: Sequence[str]) -> Bools:
    return pl.Series(urls, dtype=pl.String).str.contains(_STATIC).to_numpy()


def grounds_of(families: Families, listed: Bools, written: Bools, validated: Bools, static: Bools) -> Ints:
    """What is known of a URL itself comes first, then what is known of its family, and last its name."""
    own = {Grounds.CHANGES: listed, Grounds.VALIDATORS: validated, Grounds.WRITES: written}
    by_family = {Grounds.CHANGES: families.sharing(listed), Grounds.WRITES: families.sharing(written)}
    return np.select([*own.values(), *by_family.values(), static], [*own, *by_family, Grounds.NAMES])
