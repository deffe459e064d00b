"""How the simulator's functions are compiled."""

from typing import Any

from numba import njit

from freshcdn._policies.runtime.jit import cached_jit

# They allocate nothing, so reference counting can go: it would touch every array of the world on each call.
_COMMON: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_COMMON, "no_cpython_wrapper": True}

entry_point = cached_jit(**_COMMON)
"""The only kind that Python may call."""
compiled = njit(**_INTERNAL)
inlined = njit(forceinline=True, **_INTERNAL)
"""For the path of a request. A real call passes the world's arrays as about a hundred arguments."""
