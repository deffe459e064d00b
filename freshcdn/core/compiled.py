"""Puts machine code in the place of a module's functions and classes, where the build has made it.

A module whose last line is `use_compiled(globals())` is ordinary typed Python, and runs as it stands where
there was no C compiler. `compiling/` joins all such modules into one extension. The other names here say
what C needs to know and Python does not.
"""

import ctypes
import os
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, TypeVar, cast
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R", covariant=True)

UNCOMPILED = "FRESHCDN_UNCOMPILED"
"""An environment variable: when it is set, the source runs."""
_EXTENSION = "freshcdn.core._compiled"
_CHANGED = "the source has changed since it was compiled. Run `make compile`"
_MISSING = "it was installed without a C compiler or Python's headers. Add them, and install it again"

IN_C = False
"""True in the extension."""

Floats2D = NDArray[np.float64]
Floats3D = NDArray[np.float64]
Int32 = int
UInt32 = int
UInt64 = int


def use_compiled(module: dict[str, Any]) -> None:
    if extension := _extension():
        if (names := extension.NAMES.get(module["__name__"])) is None:
            _warn(_CHANGED)
        module.update({name: getattr(extension, name) for name in names or ()})


@cache
def _extension() -> ModuleType | None:
    if os.environ.get(UNCOMPILED):
        return None
    with suppress(ImportError, OSError):
        extension = import_module(_EXTENSION)
        if all(crc32(_source(name)) == checksum for name, checksum in extension.SOURCES.items()):
            return extension
    _warn(_CHANGED if find_spec(_EXTENSION) else _MISSING)
    return None


def _warn(cause: str) -> None:
    if not os.environ.get(UNCOMPILED):
        print(f"freshcdn: simulations run slowly, as plain Python, because {cause}.", file=sys.stderr)
    os.environ[UNCOMPILED] = "1"  # so that child processes do not say it again


def _source(module: str) -> bytes:
    """Read without importing it. The rooms need not lie side by side."""
    package, room, *rest = module.split(".")
    spec = find_spec(f"{package}.{room}")
    if not spec or not spec.origin:
        raise ImportError(module)
    return Path(spec.origin).parent.joinpath(*rest).with_suffix(".py").read_bytes()


class Rows(Protocol[R]):
    """The records of a `table`, to read and write in place. Compiled, it is a bare pointer."""

    def __getitem__(self, index: int) -> R: ...


def record(fields: type[T]) -> type[T]:
    """Makes a C struct of a class's annotations."""
    types = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
    layout = [(name, types[kind]) for name, kind in fields.__annotations__.items()]
    return cast(type[T], type(fields.__name__, (ctypes.Structure,), {"_fields_": layout}))


def table(kind: type, shape: int | tuple[int, ...]) -> np.ndarray:
    """Zeroed records, whose columns NumPy can reach by name."""
    return np.zeros(shape, np.dtype(kind))


def rows(kind: type[T], records: np.ndarray) -> Rows[T]:
    """The caller must keep `records` alive."""
    return (cast(Any, kind) * records.size).from_buffer(records)


def uint32(number: int) -> UInt32:
    return number & 0xFFFF_FFFF


def uint64(number: int) -> UInt64:
    return int(number) & 0xFFFF_FFFF_FFFF_FFFF


def int64(word: UInt64) -> int:
    return word - (word >> 63 << 64)


def bits_of(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


def vectorised(function: Callable[..., None]) -> Callable[..., None]:
    """Compiles a function a second time for AVX2, to be used where the processor has it."""
    return function


def prefetch(element: object) -> None:
    """Compiled, this starts to load an array's element or a record's field from memory, and does not wait."""


def heed_signals() -> None:
    """Call this from a long loop. Python hears Ctrl-C, and lets other threads run, only in its own code."""
