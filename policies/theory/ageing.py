"""How stale a copy is, in seconds, when the time since its refresh does not depend on the updates.

A copy of age a is stale with probability 1 − e^(−λa), and on average by g(a) = a − (1 − e^(−λa))/λ seconds.
"""

import numpy as np
from numpy.typing import ArrayLike

from freshcdn._policies.interface.model import Floats
from freshcdn._policies.theory.limits import product, quotient


def evenly_aged(update_rate: Floats, longest: ArrayLike) -> tuple[Floats, Floats]:
    """The stale share and mean stale seconds of responses whose ages are even from 0 to `longest`."""
    updates = product(update_rate, longest)
    few, many = np.minimum(updates, 1e-3), np.maximum(updates, 1e-3)
    share = 1 + np.expm1(-many) / many
    # Where few updates are expected, the closed forms cancel to nothing.
    return (
        np.where(updates < 1e-3, few * (1 / 2 - few * (1 / 6 - few / 24)), share),
        product(
            longest, np.where(updates < 1e-3, few * (1 / 6 - few * (1 / 24 - few / 120)), 0.5 - share / many)
        ),
    )


def stale_at(update_rate: Floats, age: ArrayLike) -> tuple[Floats, Floats]:
    """The chance that a copy of this age is stale, and g(age)."""
    return -np.expm1(-product(update_rate, age)), product(age, evenly_aged(update_rate, age)[0])


def randomly_refreshed(update_rate: Floats, refresh_rate: ArrayLike) -> tuple[Floats, Floats]:
    """The stale share and mean stale seconds of a copy that is refreshed at Poisson times."""
    share = quotient(update_rate, update_rate + np.asarray(refresh_rate))
    return share, quotient(share, refresh_rate)
