"""How the simulator's functions are compiled."""

from pathlib import Path
from typing import Any
from zlib import crc32

from numba import njit

from freshcdn._origin import noise, poisson, transfer
from freshcdn._policies.runtime.jit import F, cached_jit
from freshcdn.results import staleness, tally

# They allocate nothing, so reference counting can go: it would touch every array of the world on each call.
_COMMON: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_COMMON, "no_cpython_wrapper": True}

compiled = njit(**_INTERNAL)
inlined = njit(forceinline=True, **_INTERNAL)
"""For the path of a request. A real call passes the world's arrays as about a hundred arguments."""

_PARTS = ("cache", "compiled", "counting", "event_queue", "shield", "versions", "world")
_SOURCES = [
    *(Path(__file__).with_stem(part) for part in _PARTS),
    *(Path(str(module.__file__)) for module in (noise, poisson, transfer, staleness, tally)),
]


def entry_point(function: F) -> F:
    """The only kind that Python may call. It lets the main thread run meanwhile, to hear Ctrl-C.

    Numba's cache sees a change only in the function's own file. The name stands for the others compiled in.
    """
    function.__qualname__ += f"_{crc32(b''.join(map(Path.read_bytes, _SOURCES))):x}"
    return cached_jit(nogil=True, **_COMMON)(function)
