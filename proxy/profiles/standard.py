"""The edge's own rules: RFC 9111, and nothing private is shared. docs/reference/caching.md describes them."""

from copy import copy
from functools import lru_cache

from freshcdn._proxy.http.directives import (
    CacheControl,
    RequestDirectives,
    request_directives,
    response_control,
)
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.forwarding import SITE
from freshcdn._proxy.http.freshness import (
    SERVER_ERRORS,
    Use,
    heuristic_lifetime,
    initial_age,
    may_stand_in,
    served_stale_by,
    stated_lifetime,
    use_of,
)
from freshcdn._proxy.http.normalising import IgnoredParameters, folded_encodings, without_reloads
from freshcdn._proxy.http.privacy import Credentials, cookie_in_words, granted_lifetime
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.storing import Bar, bar_to_storing, sets_cookie, states_lifetime
from freshcdn._proxy.http.validation import FOR_THE_ORIGIN, conditions_for
from freshcdn._proxy.http.vary import variant, vary_names
from freshcdn._proxy.profiles.decisions import (
    Bypass,
    Crowd,
    Decline,
    Failure,
    Fetched,
    Keep,
    Lookup,
    Stored,
    Windows,
)
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.profiles.reasons import Code, Reason
from freshcdn._proxy.routes import STATUSES, RouteLifetimes
from freshcdn._proxy.settings import EdgeSettings

_BARS = {
    Bar.STATUS: (Code.STATUS, "a response of status {} is never stored"),
    Bar.REQUEST_NO_STORE: (Code.NO_STORE, "the request says no-store"),
    Bar.PRIVATE: (Code.PRIVATE, "the response says private"),
    Bar.NO_STORE: (Code.NO_STORE, "the response says no-store"),
    Bar.AUTHORIZATION: (Code.CREDENTIALS, "the request has Authorization, and the response is not public"),
    Bar.VARY_STAR: (Code.VARY, "the response says Vary: *"),
    Bar.EVENT_STREAM: (Code.STREAM, "the response is an event stream"),
    Bar.STATUS_WITHOUT_LIFETIME: (
        Code.STATUS,
        "a response of status {} is stored only if it states a lifetime",
    ),
}
_NO_LIFETIME = Reason(Code.NO_LIFETIME, "the response states no lifetime, and has no Last-Modified or ETag")
_NO_CACHE = Reason(Code.ALWAYS_VALIDATED, "the response says no-cache, so it is validated on every use")
_UNDATED = Reason(Code.ALWAYS_VALIDATED, "the response states no lifetime, so it is validated on every use")
_HEURISTIC = Reason(
    Code.DEFAULT_LIFETIME, "the response states no lifetime, so one follows from Last-Modified"
)
_STALE_ABOVE = Reason(Code.ALWAYS_VALIDATED, "the cache before this one says that its copy is stale")
_STILL_CHECKED = Reason(Code.CREDENTIALS, "a 304 to a user cannot end the validation of a copy on every use")
_PASSING_ERROR = Reason(Code.STATUS, "the response is a server error with no time to live")
_NEEDED = frozenset({b"cache-control", b"cdn-cache-control", b"vary"})
"""A copy keeps these even if the origin asks that they be withheld."""


class Standard(Profile):
    invalidates = keeps_variants = vets = verbatim = True

    def __init__(self, settings: EdgeSettings) -> None:
        self._settings, self._folds = settings, settings.fold_accept_encoding
        self._ignored = IgnoredParameters(settings.ignore_parameters) if settings.ignore_parameters else None
        self._normalises = bool(self._ignored or self._folds or settings.ignore_reloads)
        self._credentials = Credentials(settings.harmless_cookies)
        self._counting = self._credentials.without_harmless if settings.harmless_cookies else None
        self._by_route = RouteLifetimes(settings.rules, settings.keep_host)

    def screen(self, request: Request) -> Lookup | Bypass:
        if request.method not in (b"GET", b"HEAD"):
            article = "an" if request.method.startswith((b"A", b"O", b"U")) else "a"
            return Bypass(
                Reason(Code.METHOD, f"{article} {request.method.decode()} always goes to the origin")
            )
        if request.body:
            return Bypass(Reason(Code.BYPASS, "the request has a body"))
        if not FOR_THE_ORIGIN.isdisjoint(request.fields):
            return Bypass(Reason(Code.BYPASS, "only the origin can judge If-Match and If-Unmodified-Since"))
        if self._normalises:
            request = self._normalised(request)
        asks = request_directives(request.fields)
        alone = asks.no_cache or asks.no_store or asks.only_if_cached or asks.max_age == 0
        collapses = not alone and b"text/event-stream" not in request.fields.get(b"accept", b"")
        return Lookup(request, asks, self._credentials.name_in(request.fields), collapses)

    def _normalised(self, request: Request) -> Request:
        """What is left out of the key is kept from the origin too, so it cannot shape a shared response."""
        fields = request.fields
        if self._folds:
            folded = b"Accept-Encoding", folded_encodings(fields.get(b"accept-encoding"))
            fields = Fields([*fields.without({b"accept-encoding"}), folded])
        if self._settings.ignore_reloads and b"cache-control" in fields:
            kept = [(b"Cache-Control", said) for said in without_reloads(fields[b"cache-control"])]
            fields = Fields(fields.without({b"cache-control", b"pragma"}) + kept)
        request = copy(request)
        request.fields = fields
        if self._ignored:
            request.target = self._ignored.strip(request.target)
        return request

    def key(self, target: bytes, fields: Fields) -> bytes:
        if self._ignored:
            target = self._ignored.strip(target)
        site = fields.get(SITE)
        return b"%b\n@%b" % (target, site) if site else target

    def variant(self, names: tuple[bytes, ...], fields: Fields) -> bytes:
        return variant(names, fields, self._folds, self._counting)

    def is_personal(self, fields: Fields) -> bool:
        return self._credentials.found_in(fields)

    def windows(self, request: Request, stored: Stored) -> Windows:
        settings, control = self._settings, stored.control
        window: float = control.stale_while_revalidate
        # Like a made-up lifetime, a made-up window carries nothing to a user without the origin's `public`.
        ours = settings.stale_while_revalidate and stored.lifetime and (stored.guests_only or control.public)
        if ours and not window and (settings.override or not states_lifetime(stored.fields, control)):
            window = settings.stale_while_revalidate
        return Windows(window, 0, settings.stale_if_unreachable)

    def use(self, stored: Stored, age: float, lifetime: float, window: float, asks: RequestDirectives) -> Use:
        control = _within(stored.control, age - lifetime, stored.control.stale_while_revalidate)
        return use_of(age, lifetime, window, control, asks)

    def stands_in(
        self, stored: Stored, age: float, lifetime: float, window: float, asks: RequestDirectives
    ) -> bool:
        control = _within(stored.control, age - lifetime, stored.control.stale_if_error or 0)
        return may_stand_in(age, lifetime, control, asks, window)

    def failure_status(self, failure: Failure, stored: Stored | None) -> int:
        forbidden = stored and stored.control.never_stale  # RFC 9111 §5.2.2.2
        return 504 if forbidden else super().failure_status(failure, stored)

    def judge(self, lookup: Lookup, fetched: Fetched) -> Keep | Decline:
        fields, now = fetched.fields, fetched.received
        control = response_control(fields)
        stated, granted = stated_lifetime(fields, control, now), granted_lifetime(fields, control, now)
        operated = self._settings.rules or fetched.learnt is not None
        ours = self._operators_lifetime(lookup.request, fetched) if operated else None
        bar = self._bar(lookup, fetched, control, granted)
        if fetched.status in SERVER_ERRORS and (bar or stated == 0 or control.no_cache):
            # It says nothing of the page, whose next crowd may as well wait for one fetch.
            return Decline(bar or _PASSING_ERROR, _crowd_at_error(lookup, fields, control, stated), seconds=0)
        if bar:
            return Decline(bar)
        if stated is None and not (ours and ours[0]) and not conditions_for(fields):
            return Decline(_NO_LIFETIME)
        age = initial_age(fetched.update or fields, fetched.requested, now)
        lifetime, reason = self._lifetime(fetched, control, stated, ours, age)
        # After a soft purge, or under a policy, only Cache-Status shows that a parent's copy is stale.
        if (stale_by := served_stale_by(fields)) is not None:
            lifetime, reason = min(lifetime, max(0.0, age - stale_by)), _STALE_ABOVE
        if lookup.credential:
            lifetime = min(lifetime, granted)
        withheld = control.withheld
        if fetched.previous is not None:
            before = response_control(fetched.previous)
            withheld |= before.withheld
            checked = before.no_cache or stated_lifetime(fetched.previous, before, now) == 0
            if checked and lifetime and lookup.credential:
                return Decline(_STILL_CHECKED, seconds=0)
        guests_only = not granted or lifetime > granted
        may_be_stream = fetched.length is None and not stated
        return Keep(
            reason, lifetime, age, fields, withheld and withheld - _NEEDED, guests_only, may_be_stream
        )

    def _bar(self, lookup: Lookup, fetched: Fetched, control: CacheControl, granted: float) -> Reason | None:
        fields = fetched.fields
        bar = bar_to_storing(lookup.request.fields, lookup.directives, fetched.status, fields, control)
        if bar in _BARS:
            code, words = _BARS[bar]
            return Reason(code, words.format(fetched.status))
        if bar or (sets_cookie(fields, control) and not self._settings.store_set_cookie):
            return Reason(Code.SET_COOKIE, f"the response sets {cookie_in_words(fields[b'set-cookie'])}")
        if lookup.credential and not granted:
            words = f"the request has {lookup.credential}, and the response is not public and has no lifetime"
            return Reason(Code.CREDENTIALS, words)
        return None

    def _operators_lifetime(self, request: Request, fetched: Fetched) -> tuple[float, str] | None:
        """What a rule gives, or else the policy, and which of them that is."""
        ruled = self._by_route.max_age(request.target, request.fields)
        if ruled is None:
            return None if fetched.learnt is None else (fetched.learnt, "the policy")
        if fetched.status in STATUSES:
            return ruled, "a rule"
        return None if states_lifetime(fetched.fields, response_control(fetched.fields)) else (0, "a rule")

    def _lifetime(
        self,
        fetched: Fetched,
        control: CacheControl,
        stated: float | None,
        ours: tuple[float, str] | None,
        age: float,
    ) -> tuple[float, Reason]:
        settings, fields = self._settings, fetched.fields
        if control.no_cache:
            return 0, _NO_CACHE
        overrides = settings.override and fetched.status < 500 and not sets_cookie(fields, control)
        if ours and (stated is None or overrides):
            # It counts from our own request, whatever the upstream's Age and clock say.
            lifetime = ours[0] and ours[0] + max(0.0, age - (fetched.received - fetched.requested))
            if stated is None:
                return lifetime, Reason(
                    Code.DEFAULT_LIFETIME, f"the response states no lifetime, so {ours[1]} sets it"
                )
            return lifetime, Reason(Code.OVERRIDDEN_LIFETIME, f"{ours[1]} overrides the response's lifetime")
        if stated is not None:
            return stated, _stated(stated)
        lifetime = heuristic_lifetime(
            fields, fetched.received, settings.heuristic_fraction, settings.heuristic_limit
        )
        return lifetime, _HEURISTIC if lifetime else _UNDATED

    def recall(self, stored: Stored, fields: Fields, born: float, record_format: int) -> float | None:
        """Redis may hold what an earlier release stored, or an edge with other settings."""
        if b"set-cookie" in fields and not self._settings.store_set_cookie:
            return None
        if record_format > 1:
            return stored.lifetime
        # Format 1 does not say whose request it answered, so only the origin's own word makes it safe.
        granted = granted_lifetime(fields, stored.control, born)
        return min(stored.lifetime, granted) if granted else None


def _crowd_at_error(lookup: Lookup, fields: Fields, control: CacheControl, stated: float | None) -> Crowd:
    personal = lookup.credential or control.private or control.withheld or b"set-cookie" in fields
    if personal or b"*" in vary_names(fields):
        return Crowd.HIT_FOR_MISS
    return Crowd.SAME_STATUS if control.no_store or control.no_cache or stated == 0 else Crowd.SAME_ERROR


def _within(control: CacheControl, stale_for: float, window: float) -> CacheControl:
    """A site that states a window beside s-maxage means it, though RFC 9111 §5.2.2.10 would void it."""
    if control.never_stale and not control.must_revalidate and 0 <= stale_for < window:
        return control._replace(never_stale=False)
    return control


@lru_cache(maxsize=64)
def _stated(seconds: float) -> Reason:
    if not seconds:
        return Reason(Code.ALWAYS_VALIDATED, "the response states a lifetime of 0, so it is stale at once")
    return Reason(Code.STATED_LIFETIME, f"the response states a lifetime of {seconds:.0f} s")
