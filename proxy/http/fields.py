"""Header fields, kept as the bytes that arrived (RFC 9110 §5)."""

import re
from collections.abc import Callable, Collection, Iterable, Set
from typing import TypeVar

Pair = tuple[bytes, bytes]
T = TypeVar("T")

_HOP_BY_HOP = frozenset(
    b"connection keep-alive proxy-authenticate proxy-authentication-info proxy-authorization "
    b"proxy-connection te trailer transfer-encoding upgrade".split()
)
_MEMBER = re.compile(rb'(?:[^,"]|"(?:[^"\\]|\\.)*+"?)++', re.DOTALL)


class Fields(dict[bytes, bytes]):
    """Maps each lower-case name to its lines joined by commas. `pairs` is what is sent on."""

    __slots__ = ("pairs",)

    def __init__(self, pairs: list[Pair]) -> None:
        self.pairs = pairs
        for name, value in pairs:
            self[name.lower()] = value
        if len(self) < len(pairs):  # a name is repeated
            self.clear()
            for name, value in pairs:
                name = name.lower()
                self[name] = self[name] + b", " + value if name in self else value

    def has_any(self, names: tuple[bytes, ...]) -> bool:
        """Whether one of them has a value."""
        return any(map(self.get, names))

    def parsed(self) -> "Fields":
        """All of them, even if they are found only on demand."""
        return self

    def derived(self, derive: Callable[["Fields"], T], names: tuple[bytes, ...]) -> T:
        """`derive(self)`, for a function that reads only these fields. A subclass may remember it."""
        return derive(self)

    def add(self, name: bytes, value: bytes) -> None:
        self.pairs.append((name, value))
        name = name.lower()
        self[name] = self[name] + b", " + value if name in self else value

    def drop(self, names: Set[bytes]) -> None:
        self.pairs = self.without(names)
        for name in self.keys() & names:
            del self[name]

    def without(self, names: Set[bytes]) -> list[Pair]:
        if len(self) < len(self.pairs):
            return [pair for pair in self.pairs if pair[0].lower() not in names]
        # With no name repeated, each pair has the place of its name. Few are ever left out.
        pairs, order = self.pairs.copy(), [*self]
        for name in self.keys() & names:
            at = order.index(name)
            del pairs[at], order[at]
        return pairs

    def only(self, names: Collection[bytes]) -> list[Pair]:
        return [pair for pair in self.pairs if pair[0].lower() in names]


def members(value: bytes) -> list[bytes]:
    """The non-empty members of a list. A comma inside quotes separates nothing."""
    parts = _MEMBER.findall(value) if b'"' in value else value.split(b",")
    return [member for part in parts if (member := part.strip(b" \t"))]


def hop_by_hop(fields: Fields) -> frozenset[bytes]:
    """The names that must not be forwarded or stored (RFC 9110 §7.6.1, RFC 9111 §3.1)."""
    named = fields.get(b"connection")
    return _HOP_BY_HOP.union(members(named.lower())) if named and named != b"keep-alive" else _HOP_BY_HOP


def serialise(pairs: Iterable[Pair]) -> bytes:
    return b"\r\n".join([*map(b": ".join, pairs), b""])


def deserialise(lines: bytes) -> Fields:
    """The inverse of `serialise`."""
    return Fields([line.partition(b": ")[::2] for line in lines.split(b"\r\n")[:-1]])
