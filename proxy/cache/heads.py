"""The head of every response: its fields as the profile shows them, Cache-Status, and the reason."""

import re
from functools import lru_cache
from http import HTTPStatus
from math import inf
from time import time

from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.dates import LONGEST, format_date
from freshcdn._proxy.http.fields import deserialise, serialise
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Delivery
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.profiles.reasons import FRESH, Account, Code, Reason
from freshcdn._proxy.store.entry import Entry

NO_CONTENT = (204, 304)
_AGE = re.compile(rb"\r\nAge: \d+")
_SHOWN_SECONDS = 60
"""For so long, what a profile shows of a copy is taken to change only in Age and Date."""
_PHRASES = {status.value: status.phrase for status in HTTPStatus}


class Heads:
    def __init__(self, name: bytes, profile: Profile | None = None, reasons: bool = False) -> None:
        self._name, self._reasons = name, reasons
        self._to_client = None if profile is None or profile.verbatim else profile.to_client
        self.stamp = profile.stamp if profile else None
        self._redated = profile.redated if profile and profile.stamp else None

    def unstamped(
        self, request: Request, status: int, phrase: bytes, lines: bytes, trail: bytes, delivery: Delivery
    ) -> bytes:
        """All but the framing and the stamp. `trail` is what the caches before this one said."""
        if self._to_client:
            lines = serialise(self._to_client(request, status, deserialise(lines), delivery).pairs)
        said = self._status_lines(trail, _said(delivery, self._reasons))
        return b"HTTP/1.1 %d %b\r\n%b%b" % (status, phrase, lines, said)

    def prepare_hit(self, request: Request, entry: Entry, lifetime: float, now: float) -> None:
        """Serialise a plain hit that `renew_hit` cannot. It is right until its Age moves on, or it ends."""
        assert self._to_client
        age, delivery = age_of(entry, now), Delivery(Outcome.HIT, fresh(entry, lifetime, now))
        fields = deserialise(b"%bAge: %d\r\n" % (entry.lines, age))
        lines = serialise(self._to_client(request, entry.status, fields, delivery).pairs)
        entry.shown_at = now
        self._ready(entry, b"HTTP/1.1 %d %b\r\n%b" % (entry.status, entry.phrase, lines), lifetime, age)

    def renew_hit(self, entry: Entry, lifetime: float, now: float) -> bool:
        """The same without asking the profile for its fields, which costs far more. False if it must be."""
        age = age_of(entry, now)
        if self._to_client is None:
            shown = b"HTTP/1.1 %d %b\r\n%bAge: %d\r\n" % (entry.status, entry.phrase, entry.lines, age)
        elif self._redated and 0 <= now - entry.shown_at < _SHOWN_SECONDS:
            redated = self._redated(entry.head.rpartition(b"\r\nCache-Status: ")[0], now)
            if redated is None:
                return False
            shown = _AGE.sub(b"\r\nAge: %d" % age, redated) + b"\r\n"
        else:
            return False
        self._ready(entry, shown, lifetime, age)
        return True

    def _status_lines(self, trail: bytes, said: bytes) -> bytes:
        return b"Cache-Status: %b%b%b" % (trail and trail + b", ", self._name, said)

    def _ready(self, entry: Entry, shown: bytes, lifetime: float, age: int) -> None:
        ttl = _ttl(entry, lifetime, age)
        said = self._status_lines(entry.trail, _said_of_a_hit(ttl, self._reasons))
        head = shown + said + content_length(entry.status, len(entry.body))
        if self.stamp:
            entry.head = head
        else:
            entry.wire = head + b"\r\n", entry.body
        entry.stale_at = None if ttl is None else entry.born + lifetime
        entry.wire_until = entry.born + min(age + 1, lifetime)


@lru_cache(maxsize=1024)
def _said_of_a_hit(ttl: float | None, reasons: bool) -> bytes:
    return _said(Delivery(Outcome.HIT, Account(FRESH, True, ttl)), reasons)


@lru_cache(maxsize=1024)
def _said(delivery: Delivery, reasons: bool) -> bytes:
    return b"%b\r\n%b" % (_cache_status(delivery), delivery.account.line() if reasons else b"")


def _cache_status(delivery: Delivery) -> bytes:
    """The parameters of this edge's member of that field (RFC 9211)."""
    outcome, account, forward, origin_status, _, collapsed, detail = delivery
    if forward:
        said = b"; fwd=" + forward.encode() + b"; collapsed" * collapsed
        if origin_status:
            said += b"; fwd-status=%d" % origin_status
    else:
        said = b"; hit" if outcome <= Outcome.STALE else b""
    if outcome is Outcome.STALE:
        said += b"; ttl=%d" % ((account.ttl or 0) // 1)
    if account.reason.code is Code.STALE_IF_ERROR:
        detail = b"detail=stale-if-error"
    elif outcome is Outcome.REDIS_HIT:
        detail = b"detail=redis"
    return said + b"; " + detail if detail else said


def age_of(entry: Entry, now: float) -> int:
    age = int(now - entry.born)
    return age if 0 <= age < LONGEST else min(max(0, age), LONGEST)


def fresh(entry: Entry, lifetime: float, now: float, reason: Reason = FRESH) -> Account:
    return Account(reason, True, _ttl(entry, lifetime, age_of(entry, now)))


def _ttl(entry: Entry, lifetime: float, age: int) -> float | None:
    """The time left and the Age that is sent add up to the lifetime."""
    return None if entry.planned or lifetime == inf else lifetime - age


def content_length(status: int, length: int | None) -> bytes:
    return b"" if length is None or status in NO_CONTENT else b"Content-Length: %d\r\n" % length


def own_response(status: int, why: str) -> tuple[bytes, bytes, bytes]:
    """The phrase, field lines and body of a response in which the edge explains itself."""
    phrase = _PHRASES.get(status, "Error")
    return phrase.encode(), own_lines(b"text/plain; charset=utf-8"), f"{status:d} {phrase}: {why}\n".encode()


def own_lines(content_type: bytes) -> bytes:
    date = format_date(int(time()))
    return b"Date: %b\r\nContent-Type: %b\r\nCache-Control: no-store\r\n" % (date, content_type)
