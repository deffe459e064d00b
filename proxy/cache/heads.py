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
        return b"HTTP/1.1 %d %b\r\n%b%b" % (status, phrase, lines, self._status_lines(trail, delivery))

    def prepare_hit(self, request: Request, entry: Entry, lifetime: float, now: float) -> None:
        """Serialise a plain hit. It stays right until its Age moves on, or it expires."""
        lines, delivery = b"%bAge: %d\r\n" % (entry.lines, age_of(entry, now)), _hit(entry, lifetime, now)
        head = self.unstamped(request, entry.status, entry.phrase, lines, entry.trail, delivery)
        entry.shown_at = now
        self._ready(entry, head, lifetime, now)

    def renew_hit(self, entry: Entry, lifetime: float, now: float) -> bool:
        """Move a stamped hit's times on. That costs far less than asking the profile for its fields."""
        if not (self._redated and 0 <= now - entry.shown_at < _SHOWN_SECONDS):
            return False
        shown = self._redated(entry.head.rpartition(b"\r\nCache-Status: ")[0], now)
        if shown is None:
            return False
        shown = _AGE.sub(b"\r\nAge: %d" % age_of(entry, now), shown)
        said = self._status_lines(entry.trail, _hit(entry, lifetime, now))
        self._ready(entry, b"%b\r\n%b" % (shown, said), lifetime, now)
        return True

    def _status_lines(self, trail: bytes, delivery: Delivery) -> bytes:
        return b"Cache-Status: %b%b%b" % (trail and trail + b", ", self._name, _said(delivery, self._reasons))

    def _ready(self, entry: Entry, head: bytes, lifetime: float, now: float) -> None:
        head += content_length(entry.status, len(entry.body))
        if self.stamp:
            entry.head = head
        else:
            entry.wire = head + b"\r\n", entry.body
        entry.stale_at = None if entry.ttl(now) is None else entry.born + lifetime
        entry.wire_until = entry.born + min(age_of(entry, now) + 1, lifetime)


def _hit(entry: Entry, lifetime: float, now: float) -> Delivery:
    return Delivery(Outcome.HIT, fresh(entry, lifetime, now))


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
    return min(max(0, int(now - entry.born)), LONGEST)


def fresh(entry: Entry, lifetime: float, now: float, reason: Reason = FRESH) -> Account:
    """The time left and the Age that is sent add up to the lifetime."""
    return Account(reason, True, None if entry.planned or lifetime == inf else lifetime - age_of(entry, now))


def content_length(status: int, length: int | None) -> bytes:
    return b"" if length is None or status in NO_CONTENT else b"Content-Length: %d\r\n" % length


def own_response(status: int, why: str) -> tuple[bytes, bytes, bytes]:
    """The phrase, field lines and body of a response in which the edge explains itself."""
    phrase = _PHRASES.get(status, "Error")
    return phrase.encode(), own_lines(b"text/plain; charset=utf-8"), f"{status:d} {phrase}: {why}\n".encode()


def own_lines(content_type: bytes) -> bytes:
    date = format_date(int(time()))
    return b"Date: %b\r\nContent-Type: %b\r\nCache-Control: no-store\r\n" % (date, content_type)
