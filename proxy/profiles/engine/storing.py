"""Whether a response is stored, for how long, and for how long after that it is still served."""

import mimetypes

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.vary import vary_names
from freshcdn._proxy.profiles.decisions import Crowd, Decline, Fetched, Keep, Refuse, Stored, Windows
from freshcdn._proxy.profiles.engine.directives import Reader, Said, stated_age
from freshcdn._proxy.profiles.engine.keys import extension_of
from freshcdn._proxy.profiles.engine.patterns import Names, by_status, lowered, statuses
from freshcdn._proxy.profiles.schema import Behaviour
from freshcdn._proxy.profiles.wording import Words

_PASSES = ("private", "no-store", "set-cookie", "no-lifetime")
"""The rules that leave a hit-for-pass mark, where a profile has those."""
_FAMILIES = ("image", "audio", "video", "font")


class Storing:
    def __init__(self, behaviour: Behaviour, words: Words, drops_cookies: bool) -> None:
        """If it `drops_cookies`, no client ever gets a Set-Cookie."""
        self._behaviour, self._words, self._drops_cookies = behaviour, words, drops_cookies
        self._read, listed = Reader(behaviour).read, behaviour.statuses
        self._unstated = dict.fromkeys(statuses(listed.default_ttl), behaviour.lifetime.default)
        self._unstated |= by_status(listed.own_ttl)
        self._with_cache_control = statuses(listed.with_cache_control)
        self._with_max_age, self._with_lifetime = (
            statuses(listed.with_max_age),
            statuses(listed.with_lifetime),
        )
        ttl = behaviour.override.ttl
        self._forced = {} if ttl is None else dict.fromkeys(self._unstated.keys() - range(500, 600), ttl)
        self._forced |= by_status(behaviour.override.by_status)
        self._permissions = lowered(behaviour.credentials.authorization_needs)
        self._cancelling = lowered(behaviour.stale.cancelled_by)
        self._varied_out = Names(behaviour.vary.refused, any_case=True)

    def judge(self, request: Request, fetched: Fetched) -> Keep | Decline | Refuse:
        behaviour, said, fields = self._behaviour, self._read(fetched.fields), fetched.fields
        if fetched.previous is not None and not behaviour.requests.update_on_304:
            fields = fetched.previous
        limits, reason = behaviour.limits, self._words.reason
        if limits.response_fields and len(fields.pairs) - 1 > limits.response_fields:  # one is our Via
            return Refuse(
                reason("limit", name=f"{limits.response_fields} response fields"), limits.head_status
            )
        forced = self._forced.get(fetched.status)
        beaten = () if forced is None else behaviour.override.beats
        if refusal := self._refusal(request, fetched.status, fields, said, beaten):
            return self._decline(*refusal)
        if forced is not None and forced < 0:
            return self._decline("status-ttl")
        rule, lifetime = self._lifetime(fetched, said) if forced is None else ("override-ttl", forced)
        by_expires = said.max_age is None and said.expires is not None
        aged = behaviour.lifetime.subtract_age and not by_expires and forced is None
        age = stated_age(fetched.fields if fetched.update is None else fetched.update) if aged else 0
        if age >= lifetime and forced is None:
            unstated = rule != "no-cache" and said.lifetime(fetched.received) is None
            if behaviour.directives.zero_lifetime == "refuse" and (unstated or not self._window(said)):
                return self._decline("no-lifetime" if unstated else "zero-lifetime")
            rule = "always-validated"
        if limits.body and (fetched.length or 0) > limits.body:
            why = reason("too-large", name=f"{limits.body:,} bytes")
            return Refuse(why, limits.body_status) if limits.body_status else Decline(why)
        withheld = said.withheld - {b"cache-control", b"vary"}
        if b"set-cookie" in fields and not self._replays(beaten):
            fields = Fields(fields.without({b"set-cookie"}))
        return Keep(reason(rule, ttl=lifetime), lifetime, age, fields, withheld)

    def _replays(self, beaten: tuple[str, ...]) -> bool:
        replays = self._behaviour.credentials.set_cookie == "replay"
        return replays and not self._drops_cookies and "set-cookie" not in beaten

    def _refusal(
        self, request: Request, status: int, fields: Fields, said: Said, beaten: tuple[str, ...]
    ) -> tuple[str, str] | None:
        """The rule that keeps a response out, and the name of what it found."""
        behaviour, varies = self._behaviour, vary_names(fields)
        held = behaviour.lifetime.min or self._least_for_errors(status)
        for directive in self._obeyed(said, "refuse"):
            if not held and directive not in beaten:
                return directive, ""
        sets_cookie = (
            b"set-cookie" in fields and b"set-cookie" not in said.withheld and not self._drops_cookies
        )
        if sets_cookie and behaviour.credentials.set_cookie == "refuse" and "set-cookie" not in beaten:
            name, equals, _ = fields[b"set-cookie"].partition(b";")[0].partition(b"=")
            return "set-cookie", name[:60].decode("latin-1") if equals else "with no name"
        permitted = not self._permissions or any(each in said.directives for each in self._permissions)
        if b"authorization" in request.fields and not permitted and "authorization" not in beaten:
            return "authorization", ", ".join(behaviour.credentials.authorization_needs)
        if b"*" in varies and behaviour.vary.star == "refuse" and not behaviour.lifetime.min:
            return "vary", "*"
        if names := [name for name in varies if name in self._varied_out]:
            return "vary", names[0].decode("latin-1")
        if behaviour.urls.match_content_type and not _fits(request.target, fields):
            return "content-type", ""
        if status in self._forced:
            return None
        if behaviour.lifetime.needs_cache_control and not said.anything:
            return "no-cache-control", ""
        stated = said.max_age is not None or said.expires is not None
        stored = (
            status in self._unstated
            or (status in self._with_cache_control and said.anything)
            or (status in self._with_max_age and said.max_age is not None)
            or (status in self._with_lifetime and stated)
        )
        return None if stored else ("status", "")

    def _obeyed(self, said: Said, how: str) -> list[str]:
        """Which of the directives against storing are there, and treated in this way."""
        directives = self._behaviour.directives
        ways = {
            "private": directives.private,
            "no-store": directives.no_store,
            "no-cache": directives.no_cache,
        }
        return [name for name, way in ways.items() if way == how and name.encode() in said.directives]

    def _least_for_errors(self, status: int) -> int:
        return self._behaviour.statuses.error_ttl if status >= 400 else 0

    def _lifetime(self, fetched: Fetched, said: Said) -> tuple[str, float]:
        bounds, status = self._behaviour.lifetime, fetched.status
        lifetime = said.lifetime(fetched.received)
        if least := self._least_for_errors(status):
            if (said.max_age or 0) <= least:
                return "error-ttl", min(least, bounds.max)
            lifetime = said.max_age
        elif self._obeyed(said, "refuse") or self._obeyed(said, "validate"):
            return ("minimum-ttl", bounds.min) if bounds.min else ("no-cache", 0)
        rule = "default-ttl" if lifetime is None else "stated-ttl"
        if lifetime is None:
            lifetime = self._unstated.get(status, bounds.default)
        if lifetime < bounds.min:
            return "minimum-ttl", bounds.min
        if lifetime > bounds.max:
            return "maximum-ttl", bounds.max
        ignored = self._obeyed(said, "ignore")
        return f"{ignored[0]}-ignored" if ignored else rule, lifetime

    def _decline(self, rule: str, name: str = "") -> Decline:
        requests, reason = self._behaviour.requests, self._words.reason(rule, name=name)
        if requests.hit_for_pass and rule in _PASSES:
            return Decline(reason, Crowd.HIT_FOR_PASS, requests.hit_for_pass)
        return Decline(reason, Crowd.ONE_BY_ONE if requests.one_by_one else Crowd.HIT_FOR_MISS)

    def _cancels(self, said: Said) -> bool:
        return any(directive in said.directives for directive in self._cancelling)

    def _window(self, said: Said) -> int:
        return 0 if self._cancels(said) else said.durations.get(b"stale-while-revalidate", 0)

    def windows(self, stored: Stored) -> Windows:
        stale, said = self._behaviour.stale, self._read(stored.fields)
        left = max(0.0, self._behaviour.lifetime.max - stored.lifetime)
        on_error: float = 0
        if stale.if_error != "never" and stored.status < 500 and not self._cancels(said):
            unstated = stale.error_window if stale.if_error == "always" else 0
            on_error = min(left, said.durations.get(b"stale-if-error", unstated))
        return Windows(min(left, self._window(said)), on_error, on_error, stale.rest)


def _fits(target: bytes, fields: Fields) -> bool:
    """An unknown extension or type fits anything, and one kind of image, sound, film or font another."""
    expected = mimetypes.types_map.get("." + extension_of(target.partition(b"?")[0]).decode("latin-1"))
    given = fields.get(b"content-type", b"").partition(b";")[0].strip().lower().decode("latin-1")
    if not expected or given in ("", "application/octet-stream"):
        return True
    (family, kind), (given_family, _, given_kind) = expected.split("/"), given.partition("/")
    return given_kind.removeprefix("x-") == kind.removeprefix("x-") or (
        family == given_family and family in _FAMILIES
    )
