"""Finds a policy by name: built in, installed through an entry point, `file.py:Class`, or a class."""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from freshcdn._policies.eviction.algorithms import ALGORITHMS, algorithm_named
from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.plugin import PluginAlgorithm
from freshcdn._policies.interface.policy import Policy
from freshcdn._policies.interface.registry import builtin_policies
from freshcdn.core.errors import CannotRun, InputError, RunError, unknown
from freshcdn.core.plugin_files import MODULE_PREFIX, class_in_file, plugin_fault
from freshcdn.core.validation import validated
from freshcdn.scenario.settings import PolicyChoice

ENTRY_POINTS = "freshcdn.policies"
GIVEN_PREFIX = "class:"
_given: dict[str, type] = {}
"""Classes from a script or a notebook, by the names under which scenarios hold them."""


def given_name(cls: type) -> str:
    """A class that a notebook defines again gets another name, so an earlier scenario keeps its own."""
    name, number = GIVEN_PREFIX + cls.__name__, 1
    while _given.setdefault(name, cls) is not cls:
        number += 1
        name = f"{GIVEN_PREFIX}{cls.__name__}#{number}"
    return name


def given_label(name: str) -> str | None:
    return _given[name].__name__ if name in _given else None


def packed(value: object, names: Iterable[str]) -> bytes:
    """For a child process. It cannot import a script's or a notebook's classes, so those named go along."""
    names = {*names, *(name for name, cls in _given.items() if issubclass(cls, Eviction))}
    if not (given := {name: _given[name] for name in names if name in _given}):
        return pickle.dumps(([], pickle.dumps(({}, value))))
    import cloudpickle

    try:
        return pickle.dumps((sys.path, cloudpickle.dumps((given, value))))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"a policy's class cannot be handed to another process: {error}") from None


def unpacked(data: bytes) -> Any:
    folders, inner = pickle.loads(data)
    sys.path += [folder for folder in folders if folder not in sys.path]  # for what those classes import
    given, value = pickle.loads(inner)
    _given.update(given)
    return value


def policy_names() -> list[str]:
    return list(dict.fromkeys([*builtin_policies(), *sorted(entry_points(group=ENTRY_POINTS).names)]))


def policy_class(name: str) -> type[Policy]:
    if name in builtin_policies():
        return builtin_policies()[name]
    file, _, attribute = name.rpartition(":")
    if name in _given:
        found = _given[name]
    elif name.startswith(GIVEN_PREFIX):
        raise InputError(
            f"policy {attribute} was a class in the program that wrote this scenario: pass the class again, "
            f"or save it in a file and name it as my.py:{attribute.partition('#')[0]}"
        )
    elif file.endswith(".py"):
        with blame(name):
            found = class_in_file(name)
    elif name.endswith(".py"):
        raise InputError(f"plug-in {name}: name its class too, as in {Path(name).name}:MyPolicy")
    elif name in policy_names():
        with blame(name):
            found = entry_points(group=ENTRY_POINTS)[name].load()
    else:
        raise InputError(unknown("policy", name, policy_names()))
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"plug-in {name} is not a subclass of freshcdn.Policy")
    return found


def make_policy(choice: PolicyChoice) -> Policy:
    cls = policy_class(choice.name)
    with blame(choice.name):
        policy = validated(cls, choice.parameters, f"policy {choice.label!r}")
    eviction_of(policy)  # so that a wrong name is refused before anything runs
    return policy


def eviction_of(policy: Policy) -> Callable[[int], Eviction]:
    default = type(policy).model_fields["eviction"].default
    if not (isinstance(default, str) and (default in ALGORITHMS or ".py:" in default)):
        return ALGORITHMS["lru"]  # the plug-in has a parameter of its own by that name
    name = policy.eviction
    return PluginAlgorithm(name, _given[name]) if name in _given else algorithm_named(name)


@contextmanager
def blame(name: str | None) -> Iterator[None]:
    """Report a plug-in's exception by its name and line. What it prints goes to stderr, clear of --json."""
    if name is None or name in builtin_policies():
        yield
        return
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (CannotRun, InputError, RunError):
        raise
    except Exception as error:
        raise plugin_fault(name, error, _package(name)) from error


def _package(name: str) -> str:
    if name in _given:
        return _given[name].__module__
    installed = entry_points(group=ENTRY_POINTS)
    return installed[name].module.partition(".")[0] if name in installed.names else MODULE_PREFIX
