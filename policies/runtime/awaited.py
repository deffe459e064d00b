"""Which signals the origin owes when a run starts."""

from typing import NamedTuple

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn._policies.interface.plan import CheckedPlan


class Awaited(NamedTuple):
    """The tables have shape (caches, objects)."""

    version: Ints
    """The version that sets off a push or a notification. 0 where the origin awaits none."""
    due: Floats
    """When that signal arrives, if it is already on its way. Otherwise NaN."""


def thresholds(plan: CheckedPlan) -> Ints:
    """The age for a push, or minus the age for a notification. Behind a shield the origin knows no edge."""
    ages = np.where(plan.hold, plan.push_at - plan.notify_at, 0)
    if plan.model.shield:
        ages[: plan.model.edges] = 0
    return ages


def awaited_for(plan: CheckedPlan, version: Ints, expires: Floats, outdated: Floats | float) -> Awaited:
    """For copies with no burn-in behind them. One that has outlived its signal is not sent another."""
    ages = np.abs(thresholds(plan))
    due = np.where(ages == 1, outdated + plan.model.link.latency, np.nan)
    return Awaited(np.where((ages > 0) & ~np.isnan(expires) & ~(due < 0), version + ages, 0), due)
