"""Runs a user's eviction algorithm: in any process, and with its faults reported by name and line."""

import operator
import sys
from collections.abc import Callable
from typing import Any

from freshcdn._policies.eviction.base import Eviction
from freshcdn.core.errors import InputError
from freshcdn.core.plugin_files import MODULE_PREFIX, class_in_file, plugin_fault


class PluginAlgorithm:
    """Stands for the class. Unpickling it loads its file, so whatever follows in the pickle finds it."""

    def __init__(self, name: str, given: type | None = None) -> None:
        self.name, self._given = name, given
        self.on_fault: Callable[[BaseException], None] | None = None
        """An edge sets this to end itself. A fault is then not raised, so requests under way can finish."""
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
        stdout, sys.stdout = sys.stdout, sys.stderr  # a context manager would take longer than most hooks
        try:
            return hook(*arguments)
        except Exception as error:
            package = self._given.__module__ if self._given else MODULE_PREFIX
            fault = error if isinstance(error, InputError) else plugin_fault(self.name, error, package)
            if self.on_fault is None:
                raise fault from None
            return self.on_fault(fault)
        finally:
            sys.stdout = stdout


class _Guarded(Eviction):
    def __init__(self, algorithm: PluginAlgorithm, inner: Eviction) -> None:
        self._algorithm, self._inner = algorithm, inner
        self._held: set[int] = set()

    def admit(self, key: int, size: int, now: float, full: bool) -> bool:
        return bool(self._algorithm.blamed(self._checked_admit, key, size, now, full))

    def _checked_admit(self, key: int, size: int, now: float, full: bool) -> bool:
        if (admitted := self._inner.admit(key, size, now, full)) is None:
            raise TypeError("admit must return True or False, not None")
        return bool(admitted)

    def on_insert(self, key: int, size: int, now: float) -> None:
        self._held.add(key)
        self._algorithm.blamed(self._inner.on_insert, key, size, now)

    def on_store(self, key: int, now: float, expires: float) -> None:
        self._algorithm.blamed(self._inner.on_store, key, now, expires)

    def on_hit(self, key: int, now: float) -> None:
        self._algorithm.blamed(self._inner.on_hit, key, now)

    def victim(self, now: float) -> int:
        key = self._algorithm.blamed(self._checked_victim, now)
        return next(iter(self._held)) if key is None else key

    def _checked_victim(self, now: float) -> int:
        key = self._inner.victim(now)
        if not (hasattr(key, "__index__") and operator.index(key) in self._held):
            raise ValueError(f"victim must return a held key, not {key!r}")
        return operator.index(key)

    def on_remove(self, key: int) -> None:
        self._held.remove(key)
        self._algorithm.blamed(self._inner.on_remove, key)

    def reserve(self, keys: int) -> None:
        self._algorithm.blamed(self._inner.reserve, keys)

    def forget(self, key: int) -> None:
        self._algorithm.blamed(self._inner.forget, key)
