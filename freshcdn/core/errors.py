"""The errors that reach a person as one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. The message names it. Exit status 2."""


class RunError(RuntimeError):
    """The input was fine, but the work failed. Exit status 1."""


class CannotRun(Exception):
    """Raised by `Policy.plan` for a model that it does not cover. The message says why."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    nearest = get_close_matches(name.lower(), list(known), n=1, cutoff=0)
    return f"unknown {kind} {name!r}" + (f"; the nearest is {nearest[0]!r}" if nearest else "")
