"""What a reader skipped or assumed, so that nothing is dropped silently."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import PurePath

import numpy as np

from freshcdn._policies.interface.model import Ints
from freshcdn.core.errors import InputError

_LINES_NAMED = 3

LineNumbers = int | Ints


class Unreadable(Exception):
    """One line cannot be read. The message is a fixed reason, so that such lines can be counted by it."""


class NotALog(InputError):
    """No format fits the file. Found in a folder or an archive, it is left out."""


class Empty(NotALog):
    """A rotated log may well be."""


class Ambiguous(Exception):
    """Reading on would need a guess that may change the result. The message gives the value and the fix."""


@dataclass
class _Lines:
    count: int = 0
    first: list[tuple[int, int]] = field(default_factory=list)
    """Each as the numbers of its file and its line."""


class Remarks:
    def __init__(self, title: str) -> None:
        self.title = title
        """What the user named."""
        self.files: list[str] = []
        self.unreadable = 0
        self._lock = threading.Lock()  # blocks are parsed in a thread of their own
        self._first_unreadable: tuple[int, int, str] | None = None
        self._skipped: dict[str, _Lines] = {}
        self._kept: dict[str, _Lines] = {}
        self._assumed: dict[str, None] = {}
        self._warnings: dict[str, None] = {}

    @property
    def path(self) -> str:
        """The file that is being read."""
        return self.files[-1] if self.files else self.title

    @property
    def first_unreadable(self) -> str:
        return self._first_unreadable[2] if self._first_unreadable else ""

    def places(self, lines: Sequence[tuple[int, int]], count: int = 1) -> str:
        """`lines` are the first of `count`, each with the number of its file from 1."""
        parts = [
            ", ".join(str(number) for _, number in group)
            + (f" of {PurePath(self.files[file - 1]).name}" if len(self.files) > 1 else "")
            for file, group in groupby(lines, itemgetter(0))
        ]
        return f"line{'s' * (count > 1)} {', '.join(parts)}{', ...' * (count > len(lines))}"

    def skip(self, numbers: LineNumbers, reason: str) -> None:
        """Lines that were understood, and hold no event."""
        self._add(self._skipped, numbers, reason)

    def reject(self, numbers: LineNumbers, reason: str, text: str) -> None:
        """Lines that may have held an event, but cannot be read. `text` is that of the first."""
        numbers = np.atleast_1d(numbers)
        self.skip(numbers, reason)
        place = len(self.files), int(numbers[0])
        with self._lock:
            self.unreadable += len(numbers)
            if not self._first_unreadable or place < self._first_unreadable[:2]:
                self._first_unreadable = *place, str(self.refusal(place[1], f"{reason}: {quoted(text)}"))

    def keep(self, numbers: LineNumbers, remark: str) -> None:
        """Lines that were used, but for some part of them."""
        self._add(self._kept, numbers, remark)

    def _add(self, reasons: dict[str, _Lines], numbers: LineNumbers, reason: str) -> None:
        numbers = np.atleast_1d(numbers)
        first = [(len(self.files), number) for number in numbers[:_LINES_NAMED].tolist()]
        with self._lock:
            if first:
                lines = reasons.setdefault(reason, _Lines())
                lines.count += len(numbers)
                lines.first = sorted(lines.first + first)[:_LINES_NAMED]

    def assume(self, sentence: str) -> None:
        self._assumed[sentence] = None

    def warn(self, sentence: str) -> None:
        """For what makes the result mean something else than the user will think. It is shown first."""
        self._warnings[f"Warning: {sentence}"] = None

    def refusal(self, number: int, problem: object) -> InputError:
        return InputError(f"{self.path}, line {number}: {problem}")

    @property
    def skipped(self) -> int:
        return sum(lines.count for lines in self._skipped.values())

    def sentences(self) -> list[str]:
        def listed(reasons: dict[str, _Lines], wording: str) -> list[str]:
            return [
                wording.format(counted(lines.count, "line"), reason, self.places(lines.first, lines.count))
                for reason, lines in sorted(reasons.items(), key=lambda item: item[1].first)
            ]

        skipped, kept = listed(self._skipped, "Skipped {}: {} ({})."), listed(self._kept, "On {} {} ({}).")
        return [*self._warnings, *skipped, *kept, *self._assumed]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(text: str) -> str:
    """Safe to print: short, and with control characters escaped."""
    return repr(text[:80]) + "..." * (len(text) > 80)
