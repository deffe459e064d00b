"""What a reader skipped or assumed, so that nothing is dropped silently."""

from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import PurePath

import numpy as np

from freshcdn._policies.interface.errors import InputError
from freshcdn._policies.interface.model import Ints

_LINES_NAMED = 3

LineNumbers = int | Ints


class Unreadable(Exception):
    """One line cannot be read. The message is a fixed reason, so that such lines can be counted by it."""


class Ambiguous(Exception):
    """Reading on would need a guess that may change the result. The message gives the value and the fix."""


@dataclass
class _Lines:
    count: int = 0
    first: list[tuple[str, int]] = field(default_factory=list)
    """Each with its file's name, if there are several files."""

    def __str__(self) -> str:
        places = [
            ", ".join(str(number) for _, number in lines) + f" of {name}" * bool(name)
            for name, lines in groupby(self.first, itemgetter(0))
        ]
        return f"line{'s' * (self.count > 1)} {', '.join(places)}{', ...' * (self.count > len(self.first))}"


class Remarks:
    def __init__(self, title: str) -> None:
        self.title = title
        """What the user named."""
        self.path = title
        """The file that is being read."""
        self.unreadable = 0
        self.first_unreadable = ""
        self._name = ""
        self._skipped: dict[str, _Lines] = {}
        self._kept: dict[str, _Lines] = {}
        self._assumed: dict[str, None] = {}
        self._warnings: list[str] = []

    def begin(self, path: str, *, several: bool) -> None:
        self.path, self._name = path, PurePath(path).name * several

    def place(self, number: int) -> str:
        return str(_Lines(1, [(self._name, number)]))

    def skip(self, numbers: LineNumbers, reason: str) -> None:
        """Lines that were understood, and hold no event."""
        self._add(self._skipped, numbers, reason)

    def reject(self, numbers: LineNumbers, reason: str, text: str) -> None:
        """Lines that may have held an event, but cannot be read. `text` is that of the first."""
        numbers = np.atleast_1d(numbers)
        self.skip(numbers, reason)
        self.unreadable += len(numbers)
        if not self.first_unreadable:
            self.first_unreadable = str(self.refusal(numbers[0], f"{reason}: {quoted(text)}"))

    def keep(self, numbers: LineNumbers, remark: str) -> None:
        """Lines that were used, but for some part of them."""
        self._add(self._kept, numbers, remark)

    def _add(self, reasons: dict[str, _Lines], numbers: LineNumbers, reason: str) -> None:
        numbers = np.atleast_1d(numbers)
        if len(numbers):
            lines = reasons.setdefault(reason, _Lines())
            lines.count += len(numbers)
            lines.first += [(self._name, int(n)) for n in numbers[: _LINES_NAMED - len(lines.first)]]

    def assume(self, sentence: str) -> None:
        self._assumed[sentence] = None

    def warn(self, sentence: str) -> None:
        """For what makes the result mean something else than the user will think. It is shown first."""
        self._warnings.append(f"Warning: {sentence}")

    def refusal(self, number: int, problem: object) -> InputError:
        return InputError(f"{self.path}, line {number}: {problem}")

    @property
    def skipped(self) -> int:
        return sum(lines.count for lines in self._skipped.values())

    def sentences(self) -> list[str]:
        return [
            *self._warnings,
            *(f"Skipped {counted(at.count, 'line')}: {why} ({at})." for why, at in self._skipped.items()),
            *(f"On {counted(at.count, 'line')} {what} ({at})." for what, at in self._kept.items()),
            *self._assumed,
        ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(text: str) -> str:
    """Safe to print: short, and with control characters escaped."""
    return repr(text[:80]) + "..." * (len(text) > 80)
