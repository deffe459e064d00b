"""Compiles a function with Numba, and keeps the machine code where there is a place for it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def cached_jit(**options: Any) -> Callable[[F], F]:
    def compile_lazily(function: F) -> F:
        try:
            return cast(F, njit(cache=True, **options)(function))
        except RuntimeError:  # no folder is writable, so each process compiles for itself
            return cast(F, njit(**options)(function))

    return compile_lazily
