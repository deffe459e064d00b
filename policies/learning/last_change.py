"""How long an object has gone unchanged: by the origin's word, or failing that by the fetches seen.

`stated` is NaN if the origin does not say, and `elapsed`, the time since the last fetch, at the first one.
"""

from math import isnan, nan

from freshcdn.core.compiled import use_compiled

_DATE_ROUNDING = 2.0
"""Seconds by which the difference of two HTTP dates may be out."""


def believed(stated: float, elapsed: float, changed: bool) -> float:
    """The stated time since the last change, unless the object has been seen to change since then."""
    if changed and not isnan(elapsed):
        return min(stated, elapsed) if stated <= elapsed + _DATE_ROUNDING else nan
    return stated


def unchanged_after(elapsed: float, changed: bool, before: float, stated: float) -> float:
    """Seconds since the last change at this fetch, given those at the one before and what is `believed`.

    Without the origin's word it counts from the fetch that first showed this version. That count also
    overrules an origin that stamps each response with the present time.
    """
    seen = 0.0 if changed or isnan(elapsed) else before + elapsed
    return stated if stated > seen else seen


use_compiled(globals())
