"""How the simulator's functions are compiled."""

from numba import njit

# They allocate nothing, so reference counting can go: it would touch every array of the world on each call.
compiled = njit(cache=True, _nrt=False, error_model="numpy")  # type: ignore[call-overload]
