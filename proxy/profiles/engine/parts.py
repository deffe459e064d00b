"""One behaviour of a profile, ready to run."""

import json
import re

from freshcdn._proxy.http.fields import Fields, serialise
from freshcdn._proxy.http.forwarding import CLIENT
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Bypass, Lookup, Purging, Refuse
from freshcdn._proxy.profiles.engine.client import ClientSide
from freshcdn._proxy.profiles.engine.keys import Keys, extension_of, host_name
from freshcdn._proxy.profiles.engine.origin import OriginSide
from freshcdn._proxy.profiles.engine.patterns import Names, paths, statuses
from freshcdn._proxy.profiles.engine.storing import Storing
from freshcdn._proxy.profiles.engine.traits import traits
from freshcdn._proxy.profiles.schema import Rule
from freshcdn._proxy.profiles.wording import Explanation, Words

READS = (b"GET", b"HEAD")
_SEPARATORS = {"comma": re.compile(rb"[^,\s]+"), "space": re.compile(rb"\S+")}


class Parts:
    """`number` is the place of its rule in the file."""

    def __init__(self, number: int, rule: Rule, vendor: str, tls: bool) -> None:
        self.number, self.behaviour, self.words = number, rule, Words(vendor, rule)
        self.path_matches, self.cookies = paths([rule.path]).fullmatch, Names(rule.cookie)
        self.methods = Names(rule.methods.allowed, any_case=True)
        self.keys = Keys(rule)
        self.origin = OriginSide(rule, self.keys, tls)
        self.client = ClientSide(rule, self.origin)
        self.storing = Storing(rule, self.words, self.client.drops_cookies)
        self.retried = statuses(rule.origin.retry_once)
        self.varies_by = Names(rule.vary.obeyed, any_case=True)
        self.normalized = Names(rule.vary.normalized, any_case=True)

    def traits(self) -> dict[str, Explanation]:
        held = traits(self.behaviour, self.keys, self.origin, self.varies_by, self.client.drops_cookies)
        return {rule: self.words.explain(rule) for rule in held}

    def screen(self, request: Request) -> Lookup | Bypass | Refuse | Purging:
        behaviour, reason, method = self.behaviour, self.words.reason, request.method.decode("latin-1")
        if excess := self._excess(request):
            return excess
        if request.method not in self.methods:
            return Refuse(reason("method-refused", name=method), 403)
        if request.method == b"PURGE" and behaviour.methods.purge:
            answer = json.dumps({"status": "ok", "id": f"1-{request.arrived:.6f}".replace(".", "-")}).encode()
            soft = request.fields.get((behaviour.methods.soft_field or "").lower().encode()) == b"1"
            host = host_name(request.fields.get(b"host", b""))
            return Purging(reason("open-purge"), self.keys.target(request.target), answer, soft, host)
        if request.method not in READS:
            return Bypass(reason("method", name=method))
        if request.body:
            refused = behaviour.methods.refuse_get_with_body
            return Refuse(reason("body-refused"), 403) if refused else Bypass(reason("body"))
        if not self.keys.eligible(path := request.target.partition(b"?")[0]):
            if behaviour.urls.eligible == "none":
                return Bypass(reason("bypass"))
            extension = extension_of(path)[:20].decode("latin-1")
            return Bypass(
                reason("extension", name=f"`.{extension}`" if extension else "a URL with no extension")
            )
        alone = behaviour.requests.cookies_go_alone and self.origin.forwards_cookies
        return Lookup(
            request, collapses=behaviour.requests.collapse and not alone, conditional=not alone, whole=True
        )

    def _excess(self, request: Request) -> Refuse | None:
        limits, sent = self.behaviour.limits, request.fields.without({CLIENT})
        for limit, size, what, status in (
            (limits.url, len(request.target), "bytes of URL", limits.url_status),
            (limits.request_fields, len(sent), "request fields", limits.head_status),
            (limits.head, len(request.target) + len(serialise(sent)), "bytes of head", limits.head_status),
        ):
            if limit and size > limit:
                return Refuse(self.words.reason("limit", name=f"{limit:,} {what}"), status)
        return None

    def tags(self, fields: Fields) -> frozenset[bytes]:
        limits, tags = self.behaviour.tags, list[bytes]()
        value = fields.get((limits.field or "").lower().encode(), b"")
        for tag in _SEPARATORS[limits.separator].finditer(value.lower() if limits.any_case else value):
            if len(tag[0]) > limits.bytes_each or tag.end() > limits.bytes_in_all or len(tags) == limits.most:
                break
            tags.append(tag[0])
        return frozenset(tags)
