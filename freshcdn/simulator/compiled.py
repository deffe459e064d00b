"""How the simulator's functions are compiled."""

from numba import njit

# They allocate nothing, so reference counting can go: it would touch every array of the world on each call.
compiled = njit(cache=True, _nrt=False, error_model="numpy")  # type: ignore[call-overload]

# For the path of a request. A real call passes the world's arrays as about a hundred arguments.
inlined = njit(cache=True, _nrt=False, error_model="numpy", forceinline=True)  # type: ignore[call-overload]
