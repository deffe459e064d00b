"""What the client receives."""

import re
from collections.abc import Callable, Iterator, Mapping
from math import inf
from operator import itemgetter

from freshcdn._proxy.counters import Outcome
from freshcdn._proxy.http.dates import format_date, parse_date
from freshcdn._proxy.http.fields import Fields, members
from freshcdn._proxy.profiles.decisions import Delivery, Forward
from freshcdn._proxy.profiles.engine.origin import OriginSide, replace
from freshcdn._proxy.profiles.engine.patterns import Names, template
from freshcdn._proxy.profiles.reasons import Code
from freshcdn._proxy.profiles.schema import Behaviour, Event

_EVENTS: dict[Outcome, Event] = {
    Outcome.HIT: "hit",
    Outcome.REDIS_HIT: "hit",
    Outcome.COLLAPSED: "hit",
    Outcome.REVALIDATED: "revalidated",
}
_MAX_AGE = re.compile(rb'(?<![\w-])max-age="?(\d{1,18})[.\d]*"?', re.IGNORECASE)
_QUOTED = re.compile(rb'(?:W/)?".*"').fullmatch
_PER_RESPONSE = re.compile(r"\$(id|time|hits)")


def stamper(behaviour: Behaviour, ids: Iterator[int]) -> Callable[[int, float], bytes]:
    """A profile's `stamp`. It runs for every hit, so the time is written out only once a millisecond."""
    lines = "".join(
        f"{name}: {text}\r\n" for name, text in behaviour.deliver.add.items() if _PER_RESPONSE.search(text)
    )
    names = [name for name in _PER_RESPONSE.findall(lines) if name != "time"]
    parts = [template(part, by_name=False) for part in lines.split("$time")]
    if len(parts) == 1 and names == ["id"]:
        only = parts[0]
        return lambda hits, now: only % next(ids)
    pick = itemgetter(*map(("id", "hits").index, names)) if names else lambda _: ()
    timed, since = b"", -inf

    def stamp(hits: int, now: float) -> bytes:
        nonlocal timed, since
        if not 0 <= now - since < 0.001:
            timed, since = (b"%.6f" % now).join(parts), now
        return timed % pick((next(ids), hits))

    return stamp


def event_of(delivery: Delivery) -> Event:
    outcome, code = delivery.outcome, delivery.account.reason.code
    if outcome is Outcome.STALE or code is Code.STALE_IF_ERROR:
        return "stale" if code is Code.STALE_IF_ERROR else "updating"
    if outcome is Outcome.MISS:
        return "expired" if delivery.forward is Forward.STALE else "miss"
    if outcome is Outcome.PASS:
        return "ineligible" if delivery.forward in (Forward.METHOD, Forward.BYPASS) else "not_stored"
    return _EVENTS.get(outcome, "error")


class ClientSide:
    def __init__(self, behaviour: Behaviour, origin: OriginSide) -> None:
        self._behaviour, self._deliver, self._origin = behaviour, behaviour.deliver, origin
        self._removed = Names(self._deliver.remove, any_case=True)
        self.debug_field = (self._deliver.debug_field or "").lower().encode()
        self._added = [
            (name.encode(), text.encode())
            for name, text in self._deliver.add.items()
            if not _PER_RESPONSE.search(text)
        ]
        self.drops_cookies = behaviour.credentials.set_cookie_needs_forwarding and not origin.forwards_cookies

    def fields(
        self, asked: Mapping[bytes, bytes], status: int, fields: Fields, delivery: Delivery, now: float
    ) -> Fields:
        deliver, event = self._deliver, event_of(delivery)
        if self.debug_field not in asked:
            fields.drop({name for name in fields if name in self._removed})
        if self.drops_cookies:
            fields.drop({b"set-cookie"})
        if deliver.drop_unquoted_etag and not _QUOTED(fields.get(b"etag", b'""')):
            fields.drop({b"etag"})
        if self._behaviour.vary.cut and b"vary" in fields:
            kept = [name for name in members(fields[b"vary"]) if self._stays_in_vary(name)]
            replace(fields, b"Vary", b", ".join(kept))
        if delivery.account.stored:
            self._tell_browsers(fields, now)
        if event not in deliver.age_on:
            fields.drop({b"age"})
        elif b"age" not in fields:
            fields.add(b"Age", b"0")
        if deliver.fresh_date:
            replace(fields, b"Date", format_date(int(now)))
        if deliver.retries_field and delivery.retries and delivery.outcome is not Outcome.ERROR:
            fields.add(deliver.retries_field.encode(), b"%d" % delivery.retries)
        word = (status >= 400 and deliver.error_status) or deliver.status.get(event)
        if deliver.status_field and word:
            fields.add(deliver.status_field.encode(), word.encode())
        for name, value in self._added:
            fields.add(name, value)
        return fields

    def _stays_in_vary(self, name: bytes) -> bool:
        if name == b"*":
            return not self._behaviour.lifetime.min
        return name.lower() in (b"accept-encoding", b"cookie") or self._origin.forwards(name.lower())

    def _tell_browsers(self, fields: Fields, now: float) -> None:
        if self._deliver.add_last_modified and not fields.has_any((b"etag", b"last-modified")):
            replace(fields, b"Last-Modified", fields.get(b"date", b""))
        least, said = self._behaviour.browser.ttl, fields.get(b"cache-control", b"")
        if not least or b"no-store" in said.lower():
            return
        raised = b"max-age=%d" % least
        if found := _MAX_AGE.search(said):
            if int(found[1]) < least:
                replace(fields, b"Cache-Control", said[: found.start()] + raised + said[found.end() :])
        elif (parse_date(fields.get(b"expires"), now) or 0) < now + least:
            replace(fields, b"Cache-Control", said + b", " + raised if said else raised)
