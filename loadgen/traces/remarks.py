"""What a reader skipped or assumed, so that nothing is dropped silently."""

from dataclasses import dataclass, field

from freshcdn._policies.interface.errors import InputError

_LINES_NAMED = 3


class Unreadable(Exception):
    """One line cannot be read. The message is a fixed reason, so that such lines can be counted by it."""


class Ambiguous(Exception):
    """Reading on would need a guess that may change the result. The message gives the value and the fix."""


@dataclass
class _Lines:
    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, number: int) -> None:
        self.count += 1
        if len(self.first) < _LINES_NAMED:
            self.first.append(number)

    def __str__(self) -> str:
        more = ", ..." if self.count > len(self.first) else ""
        return f"line{'s' * (self.count > 1)} {', '.join(map(str, self.first))}{more}"


class Remarks:
    def __init__(self, path: str) -> None:
        self.path = path
        self.unreadable = 0
        self.first_unreadable = ""
        self._skipped: dict[str, _Lines] = {}
        self._kept: dict[str, _Lines] = {}
        self._assumed: dict[str, None] = {}

    def skip(self, number: int, reason: str) -> None:
        """A line that was understood, and holds no event."""
        if reason not in self._skipped:
            self._skipped[reason] = _Lines()
        self._skipped[reason].add(number)

    def reject(self, number: int, reason: str, text: str) -> None:
        """A line that may have held an event, but cannot be read."""
        self.skip(number, reason)
        self.unreadable += 1
        self.first_unreadable = self.first_unreadable or f"line {number}: {reason}: {quoted(text)}"

    def keep(self, number: int, remark: str) -> None:
        """A line that was used, but for some part of it."""
        self._kept.setdefault(remark, _Lines()).add(number)

    def assume(self, sentence: str) -> None:
        self._assumed[sentence] = None

    def refusal(self, number: int, problem: object) -> InputError:
        return InputError(f"{self.path}, line {number}: {problem}")

    @property
    def skipped(self) -> int:
        return sum(lines.count for lines in self._skipped.values())

    def sentences(self) -> list[str]:
        return [
            *(f"Skipped {counted(at.count, 'line')}: {why} ({at})." for why, at in self._skipped.items()),
            *(f"On {counted(at.count, 'line')} {what} ({at})." for what, at in self._kept.items()),
            *self._assumed,
        ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(text: str) -> str:
    """Safe to print: short, and with control characters escaped."""
    return repr(text[:80]) + "..." * (len(text) > 80)
