"""How long an object has gone unchanged: by the origin's word, or failing that by the fetches seen."""

from freshcdn._policies.interface.policy import Fetch

_ROUNDING = 2.0
"""Seconds by which the difference of two HTTP dates may be out."""


def believed(stated: float | None, fetch: Fetch) -> float | None:
    """The stated time since the last change, unless the object has been seen to change since then."""
    if stated is not None and fetch.changed and fetch.elapsed is not None:
        return min(stated, fetch.elapsed) if stated <= fetch.elapsed + _ROUNDING else None
    return stated


def unchanged_after(fetch: Fetch, before: float, stated: float | None) -> float:
    """Seconds since the last change at this fetch, given those at the one before and what is `believed`.

    Without the origin's word it counts from the fetch that first showed this version. That count also
    overrules an origin that stamps each response with the present time.
    """
    seen = before + fetch.elapsed if fetch.elapsed is not None and fetch.changed is False else 0.0
    return max(seen, stated or 0.0)
