"""What a response says about caching, as a profile reads it."""

import re
from typing import NamedTuple

from freshcdn._proxy.http.dates import delta_seconds, parse_date
from freshcdn._proxy.http.directives import parse_directives
from freshcdn._proxy.http.fields import Fields, members
from freshcdn._proxy.profiles.engine.patterns import lowered
from freshcdn._proxy.profiles.schema import Behaviour

_DURATIONS = (b"s-maxage", b"max-age", b"stale-while-revalidate", b"stale-if-error")
_WHOLE = rb"(\d++)(?!\.)"
_SEARCHES = {name: re.compile(rb"%b *= *%b" % (name, _WHOLE)).search for name in _DURATIONS}
_ONE_DIGIT = re.compile(rb"\b\d\b")
_AGE = re.compile(_WHOLE).match


class Said(NamedTuple):
    directives: set[bytes] | bytes
    """Those that hold for the whole response, or the text in which to search for them."""
    durations: dict[bytes, int]
    withheld: frozenset[bytes]
    """The fields named by `private=` and `no-cache=`."""
    expires: bytes | None
    anything: bool
    """Whether there is a field of directives that counts."""

    @property
    def max_age(self) -> int | None:
        return self.durations.get(b"s-maxage", self.durations.get(b"max-age"))

    def lifetime(self, received: float) -> float | None:
        """An Expires is compared with the clock, and one that cannot be read lies in the past."""
        if self.max_age is not None or self.expires is None:
            return self.max_age
        return max(0.0, (parse_date(self.expires, received) or 0) - received)


def stated_age(fields: Fields) -> int:
    found = _AGE(fields.get(b"age", b""))
    return (delta_seconds(found[1]) or 0) if found else 0


class Reader:
    def __init__(self, behaviour: Behaviour) -> None:
        lifetime = behaviour.lifetime
        self._replacing, self._preceding = lowered(lifetime.replaced_by), lowered(lifetime.preceded_by)
        self._hiding = lowered(lifetime.hidden_by)
        self._read = _searched if behaviour.directives.syntax == "searched" else _parsed

    def read(self, fields: Fields) -> Said:
        if replacing := next(filter(None, map(fields.get, self._replacing)), None):
            return self._read(replacing, None)
        general = b"" if any(name in fields for name in self._hiding) else fields.get(b"cache-control", b"")
        said = self._read(general, fields.get(b"expires"))
        for name in reversed(self._preceding):
            first = self._read(fields.get(name, b""), None).durations
            if b"max-age" in first:
                first[b"s-maxage"] = first[b"max-age"]
            said.durations.update(first)
        return said


def _searched(value: bytes, expires: bytes | None) -> Said:
    found = {name: match[1] for name, search in _SEARCHES.items() if (match := search(value))}
    durations = {name: delta_seconds(digits) or 0 for name, digits in found.items()}
    return Said(value, durations, frozenset(), expires and _scanned(expires), bool(value))


def _scanned(date: bytes) -> bytes:
    """As C's scanf reads a date: spaces and leading zeros do not count, but the case of GMT does."""
    first, zone, _ = date.partition(b"GMT")
    if not zone:
        return b"0" if b"," in date else date  # only asctime's format, with no comma, has no zone
    return _ONE_DIGIT.sub(rb"0\g<0>", b" ".join(first.split())) + b" GMT"


def _parsed(value: bytes, expires: bytes | None) -> Said:
    """A fraction is cut off, and a duration that cannot be read is 0."""
    said = parse_directives(value)
    durations = {
        name: delta_seconds((said[name] or b"").partition(b".")[0]) or 0
        for name in _DURATIONS
        if name in said
    }
    named = {name: members((said.get(name) or b"").lower()) for name in (b"private", b"no-cache")}
    whole = {name for name in said if not named.get(name)}
    return Said(whole, durations, frozenset(named[b"private"] + named[b"no-cache"]), expires, bool(value))
