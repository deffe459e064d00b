"""What the lists, patterns and templates of a profile's file mean."""

import re
from collections.abc import Iterable, Mapping
from string import punctuation
from typing import TypeVar
from urllib.parse import quote

T = TypeVar("T")

_VARIABLE = re.compile(r"\$(client|scheme|host|id|time|hits)")
_BETWEEN_COOKIES = re.compile(rb';|, (?=[^\s=;,"]++=)')
"""Several Cookie lines arrive joined by commas."""
_CONVERSIONS = {"id": "016x", "time": ".6f", "hits": "d"}


def _regex(pattern: str, single: str = r"\?") -> str:
    first, *rest = (single.join(map(re.escape, text.split("?"))) for text in pattern.split("*"))
    # Each literal between stars takes its first place for good, so no input can make the match backtrack.
    return first + "".join(f"(?>.*?{text})" for text in rest[:-1]) + (f".*{rest[-1]}" if rest else "")


def _either(patterns: Iterable[str]) -> str:
    return f"(?:{'|'.join(patterns) or '(?!)'})"


def paths(patterns: Iterable[str]) -> re.Pattern[bytes]:
    """`*` is any characters and `?` is one. Case counts, and the leading slash may be left out."""
    spelt = (quote(each if each[0] in "/*" else "/" + each, safe=punctuation) for each in patterns)
    return re.compile(_either(_regex(each, ".") for each in spelt).encode(), re.DOTALL)


class Names:
    """A list of names, in which `*` is any characters and a leading `!` takes names out again."""

    def __init__(self, patterns: tuple[str, ...], any_case: bool = False) -> None:
        wanted = [_regex(each) for each in patterns if each[0] != "!"]
        unwanted = [_regex(each[1:]) for each in patterns if each[0] == "!"]
        self.some, self.all = bool(wanted), "*" in patterns and not unwanted
        either = rf"(?!{_either(unwanted)}\Z){_either(wanted)}"
        self._match = re.compile(either.encode(), re.DOTALL | (re.IGNORECASE if any_case else 0)).fullmatch

    def __contains__(self, name: bytes) -> bool:
        return self.all or (self.some and self._match(name) is not None)

    def among(self, pairs: Iterable[bytes]) -> list[bytes]:
        """Those of some `name=value` that are listed."""
        return [pair for pair in pairs if pair.partition(b"=")[0] in self]


def cookies_in(value: bytes) -> list[bytes]:
    return [cookie for part in _BETWEEN_COOKIES.split(value) if (cookie := part.strip())]


def lowered(names: Iterable[str]) -> tuple[bytes, ...]:
    return tuple(name.lower().encode() for name in names)


def statuses(listed: Iterable[str]) -> frozenset[int]:
    return frozenset(status for each in listed for status in range(int(each[:3]), int(each[-3:]) + 1))


def by_status(table: Mapping[str, T]) -> dict[int, T]:
    """A single status outranks a range that holds it."""
    return {
        status: table[each] for each in sorted(table, key=len, reverse=True) for status in statuses([each])
    }


def template(text: str, by_name: bool = True) -> bytes:
    """For the `%` operator, with a mapping of the variables or else their values in order."""

    def conversion(found: re.Match[str]) -> str:
        return "%" + f"({found[1]})" * by_name + _CONVERSIONS.get(found[1], "b")

    return _VARIABLE.sub(conversion, text.replace("%", "%%")).encode()
