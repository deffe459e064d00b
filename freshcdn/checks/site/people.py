"""Who visits: a guest, who keeps no cookie, and users, who are known by the fields that they send."""

import asyncio
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from copy import copy
from pathlib import Path
from typing import NamedTuple

from freshcdn._proxy.http.fields import Fields, Pair, hop_by_hop
from freshcdn.core.errors import InputError

Credentials = dict[tuple[bytes, bytes], bytes]
"""Values by field name and cookie name. The second is empty for any field but Cookie."""

_LINE = re.compile(rb"([\w!#$%&'*+.^`|~-]+):[ \t]*([^\x00-\x08\x0a-\x1f\x7f]+)")
_NO_CREDENTIAL = hop_by_hop(Fields([])) | {b"host", b"content-length", b"set-cookie"}
_DELETED = re.compile(rb"(?i)^[^=]*=(\"\"|deleted)?(;|$)|;\s*max-age=(0|-\d+)\b|expires=[^;]*\b19\d\d\b")


class Person:
    def __init__(self, number: int, given: Credentials) -> None:
        self.number, self.given = number, given
        self.name = f"user {number}" if given else "a guest"
        self.credentials = dict(given)
        """As the site has renewed them."""
        self.kept: dict[bytes, bytes] = {}
        """Other cookies, which the site has set."""
        self.turn: AbstractAsyncContextManager[None] = asyncio.Lock() if given else nullcontext()
        """A user asks for one thing at a time, since any response may replace the session's cookie."""
        self.withheld: frozenset[tuple[bytes, bytes]] = frozenset()
        self._parts: dict[frozenset[tuple[bytes, bytes]], Person] = {self.withheld: self}

    def pairs(self) -> list[Pair]:
        sent = [(key, value) for key, value in self.credentials.items() if key not in self.withheld]
        sent += [((b"cookie", name), value) for name, value in self.kept.items()]
        cookies = b"; ".join(b"%b=%b" % (cookie, value) for (_, cookie), value in sent if cookie)
        fields = [(field.title(), value) for (field, cookie), value in sent if not cookie]
        return fields + [(b"Cookie", cookies)] * bool(cookies)

    def keeping(self, cookies: dict[bytes, bytes]) -> "Person":
        """The same person, in a browser that sends these cookies back."""
        again = copy(self)
        again.kept = {name: value for name, value in cookies.items() if (b"cookie", name) not in self.given}
        again._parts = {self.withheld: again}
        return again

    def as_seen_in(self, fields: Fields) -> "Person":
        """Who is left of this person in a request that a CDN has forwarded."""
        arrived = _credentials(fields.pairs) if self.given else {}
        lost = frozenset(self.given.keys() - arrived.keys())
        if len(lost) == len(self.given):
            return GUEST
        if lost not in self._parts:
            self._parts[lost] = copy(self)
            self._parts[lost].withheld = lost
        return self._parts[lost]

    def renewals(self, response: Fields) -> Credentials:
        """New values for credentials that this person has. Other cookies are not kept."""
        offered = {(b"cookie", name): value for name, value in cookies_set(response)}
        offered |= {(field, b""): response[field] for field, _ in self.given if field in response}
        return {key: value for key, value in offered.items() if self.credentials.get(key, value) != value}


GUEST = Person(0, {})


class Visit(NamedTuple):
    target: str
    person: Person = GUEST
    fields: tuple[Pair, ...] = ()
    """Beside the person's own, such as a language."""


def cookies_set(response: Fields) -> Iterator[Pair]:
    """The name and value of each cookie that a response sets, and does not delete."""
    for _, line in response.only({b"set-cookie"}) if b"set-cookie" in response else ():
        name, equals, value = line.partition(b";")[0].partition(b"=")
        if equals and not _DELETED.search(line):
            yield name.strip(), value.strip()


def signs_out(response: Fields, users: Sequence[Person]) -> bool:
    """Whether it tells a browser to forget all the cookies that sign one of these users in."""
    lines = [line for _, line in response.only({b"set-cookie"}) if _DELETED.search(line)]
    deleted = {(b"cookie", line.partition(b"=")[0].strip()) for line in lines}
    return any(user.given.keys() <= deleted for user in users)


def read_users(users: Sequence[str | Mapping[str, str]]) -> list[Person]:
    """Each is `Field: value` lines, a mapping, `@FILE` or `env:NAME`. No error repeats a credential."""
    people: list[Person] = []
    for number, user in enumerate(users, 1):
        found = [_LINE.fullmatch(line.strip()) for line in _text(user, number).splitlines() if line.strip()]
        pairs = [(line[1], line[2]) for line in found if line]
        if not pairs or len(pairs) < len(found):
            raise InputError(
                f"user {number} must be a field with a value, such as 'Cookie: session=…' or "
                "'Authorization: Bearer …', or @FILE or env:NAME that holds such lines"
            )
        for name, value in pairs:
            if name.lower() in _NO_CREDENTIAL:
                raise InputError(f"user {number}: {name.decode()} is no field that signs a user in")
            if name.lower() == b"cookie" and not all(cookie for _, cookie in _credentials([(name, value)])):
                raise InputError(f"user {number}: write each cookie as NAME=VALUE")
        person = Person(number, _credentials(pairs))
        if twin := next((other for other in people if other.given == person.given), None):
            raise InputError(f"{twin.name} and {person.name} have the same credentials; give two accounts")
        people.append(person)
    return people


def _text(user: str | Mapping[str, str], number: int) -> bytes:
    if not isinstance(user, str):
        return os.fsencode("\n".join(f"{name}: {value}" for name, value in user.items()))
    if user.startswith("@"):
        try:
            return Path(user[1:]).expanduser().read_bytes().removeprefix(b"\xef\xbb\xbf")
        except OSError as error:
            raise InputError(f"user {number}: cannot read {user[1:]}: {error.strerror}") from None
    if variable := re.fullmatch(r"env:(\w+)", user):
        if not os.environ.get(variable[1]):
            raise InputError(f"user {number}: the environment variable {variable[1]} is not set")
        user = os.environ[variable[1]]
    return os.fsencode(user)


def _credentials(pairs: list[Pair]) -> Credentials:
    found: Credentials = {}
    for name, value in pairs:
        if name.lower() != b"cookie":
            found[name.lower(), b""] = value
            continue
        for cookie in filter(bytes.strip, value.split(b";")):
            label, equals, content = cookie.strip().partition(b"=")
            found[b"cookie", label if equals else b""] = content
    return found
