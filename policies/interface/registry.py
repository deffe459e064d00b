"""Built-in policies by name. A module in `builtin/` registers itself; nothing else lists it."""

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import TypeVar

from freshcdn._policies.interface.policy import Policy

P = TypeVar("P", bound=type[Policy])

_registered: dict[str, type[Policy]] = {}


def register(name: str) -> Callable[[P], P]:
    def add(policy: P) -> P:
        _registered[name] = policy
        return policy

    return add


def builtin_policies() -> dict[str, type[Policy]]:
    package = import_module("freshcdn._policies.builtin")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        import_module(module.name)
    return dict(sorted(_registered.items()))
