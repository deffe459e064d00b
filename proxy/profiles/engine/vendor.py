"""The profile that a file describes."""

import re
from itertools import count
from secrets import randbits
from time import time
from typing import Any

from freshcdn._proxy.http.dates import format_date
from freshcdn._proxy.http.fields import Fields, Pair, members
from freshcdn._proxy.http.forwarding import CLIENT
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.http.vary import vary_names
from freshcdn._proxy.profiles.decisions import (
    Bypass,
    Decline,
    Delivery,
    Failure,
    Fetched,
    Keep,
    Lookup,
    Purging,
    Refuse,
    Stored,
    Windows,
)
from freshcdn._proxy.profiles.engine.client import stamper
from freshcdn._proxy.profiles.engine.keys import digest, host_name
from freshcdn._proxy.profiles.engine.parts import READS, Parts
from freshcdn._proxy.profiles.engine.patterns import cookies_in
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.profiles.schema import Behaviour, Document, Rule
from freshcdn._proxy.profiles.wording import UNSAFE, Explanation

_RULE, _CHUNKED = b"freshcdn-rule", b"freshcdn-chunked"
"""Stored with a copy, and sent to nobody: which rule judged it, and that it came with no length."""
_MARKS = frozenset({_RULE, _CHUNKED})
_LARGEST_BODY = 128 * 2**20
"""Half of the edge's default memory."""
_DATE = re.compile(rb"\r\nDate: [^\r]*")
_NO_FIELDS = Fields([])


class VendorProfile(Profile):
    errors = frozenset(range(500, 600))

    def __init__(self, name: str, document: Document, tls: bool = False) -> None:
        """Each of the document's rules must hold all its tables, and not only its changes."""
        self.name, self.document = name, document
        self.vendor, self.date, self.summary = document.vendor, document.date, document.summary
        self.identity = digest(document.model_dump_json()).decode()
        rest = Rule(**{table: getattr(document, table) for table in Behaviour.model_fields})
        self._all = [Parts(*each, self.vendor, tls) for each in enumerate((*document.rule, rest))]
        *self._rules, self._rest = self._all
        self.particular = tuple({parts.client.debug_field for parts in self._all} - {b""})
        self._fresh_dates = {parts.behaviour.deliver.fresh_date for parts in self._all}
        self._scheme, self._ids = b"https" if tls else b"http", count(randbits(62))
        self.stamp = stamper(document, self._ids)
        if not self._rules:  # a hit is spared the choice
            self.key = self._rest.keys.key  # type: ignore[method-assign]

    # For people

    @property
    def settings(self) -> dict[str, Any]:
        """The edge's settings that follow from the profile, unless the user gives them."""
        origin, limits = self.document.origin, self.document.limits
        settings = {
            "connect_timeout": origin.connect_timeout,
            "upstream_timeout": origin.read_timeout,
            "max_object_bytes": limits.body and min(limits.body, _LARGEST_BODY),
            # Wide enough for the profile's own limit to be the one that answers.
            "max_header_bytes": limits.head and min(max(2 * limits.head, 32_768), 2**20),
        }
        return {name: value for name, value in settings.items() if value}

    @property
    def unsafe(self) -> list[Explanation]:
        """What it does, on some path, that the standard edge is too careful to do."""
        held = {rule: each for parts in self._all for rule, each in parts.traits().items()}
        return [held[rule] for rule in UNSAFE if rule in held]

    def traits(self, target: bytes = b"/", fields: Fields = _NO_FIELDS) -> dict[str, Explanation]:
        """The rules that can surprise a site, of those that hold for a request."""
        return self._select(target, fields).traits()

    def explain(self, rule: str, target: bytes = b"/", fields: Fields = _NO_FIELDS) -> Explanation:
        """Of a trait, or of the `rule` of a reason."""
        return self._select(target, fields).words.explain(rule)

    # The request

    def _select(self, target: bytes, fields: Fields) -> Parts:
        path = target.partition(b"?")[0]
        for parts in self._rules:
            if parts.path_matches(path) and (
                not parts.cookies.some or parts.cookies.among(cookies_in(fields.get(b"cookie", b"")))
            ):
                return parts
        return self._rest

    def key(self, target: bytes, fields: Fields) -> bytes | None:
        return self._select(target, fields).keys.key(target, fields)

    def keyed_target(self, target: bytes) -> bytes:
        """As a guest's key has it, which is how a purge must name it."""
        return self._select(target, _NO_FIELDS).keys.target(target)

    def screen(self, request: Request) -> Lookup | Bypass | Refuse | Purging:
        return self._select(request.target, request.fields).screen(request)

    def variant(self, names: tuple[bytes, ...], fields: Fields) -> bytes:
        keys = self._rest.keys
        if names == (b"accept-encoding",) and keys.codings:  # the usual case, and no secret
            return b"=" + keys.reduced(fields.get(b"accept-encoding"))
        values = []
        for name in names:
            value = fields.get(name)
            if name == b"accept-encoding" and keys.codings:
                value = keys.reduced(value)
            elif value and any(name in parts.normalized for parts in self._all):
                value = b",".join(sorted(members(value.lower().translate(None, b" \t"))))
            values.append((name, value))
        return digest(values)

    # The stored copy

    def _judge_of(self, fields: Fields) -> Parts:
        return self._all[int(fields.get(_RULE, -1))]

    def windows(self, request: Request, stored: Stored) -> Windows:
        return self._select(request.target, request.fields).storing.windows(stored)

    def cuts_ranges(self, request: Request, fields: Fields) -> bool:
        return _CHUNKED not in fields

    def vary(self, target: bytes, fields: Fields) -> tuple[bytes, ...]:
        parts = self._judge_of(fields)
        names = {name for name in vary_names(fields) if name != b"*" and name in parts.varies_by}
        if parts.behaviour.encoding.selects == "if-encoded" and b"content-encoding" in fields:
            names.add(b"accept-encoding")
        return tuple(sorted(names))

    def tags(self, fields: Fields) -> frozenset[bytes]:
        return self._judge_of(fields).tags(fields)

    # The fetch

    def confirms(self, stored: Stored, update: Fields) -> bool:
        return not self._judge_of(stored.fields).behaviour.requests.update_on_304 or super().confirms(
            stored, update
        )

    def to_origin(self, request: Request, fields: list[Pair], bypassed: bool) -> tuple[bytes, list[Pair]]:
        origin, get = self._select(request.target, request.fields).origin, request.fields.get
        variables = {
            b"client": get(CLIENT, b"127.0.0.1"),
            b"scheme": self._scheme,
            b"host": host_name(get(b"host", b"")),
            b"id": next(self._ids),
            b"time": request.arrived,
        }
        return origin.target(request.target), origin.fields(_without_our_via(fields), variables)

    def tries_again(self, request: Request, retries: int, result: int | Failure) -> bool:
        parts = self._select(request.target, request.fields)
        if request.method not in READS:
            return False
        if isinstance(result, Failure):
            return retries + 1 < parts.behaviour.origin.attempts
        return not retries and result in parts.retried

    def failure_status(self, failure: Failure, stored: Stored | None) -> int:
        origin = self.document.origin
        if failure is Failure.CONNECT_TIMEOUT:
            return origin.connect_timeout_status
        return origin.read_timeout_status if failure is Failure.READ_TIMEOUT else origin.failure_status

    # The response

    def judge(self, lookup: Lookup, fetched: Fetched) -> Keep | Decline | Refuse:
        parts = self._select(lookup.request.target, lookup.request.fields)
        verdict = parts.storing.judge(lookup.request, fetched)
        if not isinstance(verdict, Keep):
            return verdict
        chunked = fetched.length is None if fetched.previous is None else _CHUNKED in fetched.previous
        marks = [(_RULE, b"%d" % parts.number)] * (parts is not self._rest)
        marks += [(_CHUNKED, b"1")] * (chunked and parts.behaviour.requests.ranges_need_length)
        return verdict._replace(fields=Fields(verdict.fields.without(_MARKS) + marks))

    def to_client(self, request: Request, status: int, fields: Fields, delivery: Delivery) -> Fields:
        client = self._select(request.target, request.fields).client
        fields = Fields(_without_our_via(fields.without(_MARKS)))
        return client.fields(request.fields, status, fields, delivery, time())

    def redated(self, head: bytes, now: float) -> bytes | None:
        if self._fresh_dates == {True}:
            return _DATE.sub(b"\r\nDate: " + format_date(int(now)), head)
        return None if True in self._fresh_dates else head


def _without_our_via(pairs: list[Pair]) -> list[Pair]:
    """The edge puts its own last."""
    ours = max((at for at, (name, _) in enumerate(pairs) if name == b"Via"), default=len(pairs))
    return pairs[:ours] + pairs[ours + 1 :]
