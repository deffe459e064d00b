"""Runs a user's eviction algorithm: in any process, and with its faults reported by name and line."""

import operator
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

from freshcdn._policies.eviction.base import Eviction
from freshcdn.core.errors import InputError
from freshcdn.core.plugin_files import MODULE_PREFIX, class_in_file, plugin_fault


class PluginAlgorithm:
    """Stands for the class. Unpickling it loads its file, so whatever follows in the pickle finds it."""

    def __init__(self, name: str, given: type | None = None) -> None:
        self.name, self._given = name, given
        self._class = given or self.blamed(class_in_file, name)
        if not (isinstance(self._class, type) and issubclass(self._class, Eviction)):
            raise InputError(f"plug-in {name} is not a subclass of freshcdn.Eviction")
        self.may_refuse = self._class.admit is not Eviction.admit

    def __reduce__(self) -> tuple[type, tuple[str, type | None]]:
        return PluginAlgorithm, (self.name, self._given)

    def __call__(self, room: int) -> Eviction:
        return _Guarded(self, self.blamed(self._class, room))

    def blamed(self, hook: Callable[..., Any], *arguments: object) -> Any:
        """What it prints goes to stderr, clear of --json."""
        try:
            with redirect_stdout(sys.stderr):
                return hook(*arguments)
        except InputError:
            raise
        except Exception as error:
            package = self._given.__module__ if self._given else MODULE_PREFIX
            raise plugin_fault(self.name, error, package) from error


class _Guarded(Eviction):
    def __init__(self, algorithm: PluginAlgorithm, inner: Eviction) -> None:
        self._algorithm, self._inner = algorithm, inner
        self._held: set[int] = set()

    def admit(self, key: int, size: int, now: float, full: bool) -> bool:
        admitted = self._algorithm.blamed(self._inner.admit, key, size, now, full)
        if admitted is None:
            raise InputError(f"plug-in {self._algorithm.name}: admit must return True or False, not None")
        return bool(admitted)

    def on_insert(self, key: int, size: int, now: float) -> None:
        self._held.add(key)
        self._algorithm.blamed(self._inner.on_insert, key, size, now)

    def on_store(self, key: int, now: float, expires: float) -> None:
        self._algorithm.blamed(self._inner.on_store, key, now, expires)

    def on_hit(self, key: int, now: float) -> None:
        self._algorithm.blamed(self._inner.on_hit, key, now)

    def victim(self, now: float) -> int:
        key = self._algorithm.blamed(self._inner.victim, now)
        if not (hasattr(key, "__index__") and operator.index(key) in self._held):
            raise InputError(f"plug-in {self._algorithm.name}: victim must return a held key, not {key!r}")
        return operator.index(key)

    def on_remove(self, key: int) -> None:
        self._held.remove(key)
        self._algorithm.blamed(self._inner.on_remove, key)

    def reserve(self, keys: int) -> None:
        self._algorithm.blamed(self._inner.reserve, keys)

    def forget(self, key: int) -> None:
        self._algorithm.blamed(self._inner.forget, key)
