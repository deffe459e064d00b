"""What the origin receives."""

from collections.abc import Mapping

from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.profiles.engine.keys import Keys
from freshcdn._proxy.profiles.engine.patterns import Names, cookies_in, template
from freshcdn._proxy.profiles.schema import Behaviour

_ALWAYS = frozenset(
    b"content-length content-type content-encoding range if-range if-match if-none-match if-modified-since "
    b"if-unmodified-since".split()
)
"""Without these the request would be another request."""


def _templates(table: Mapping[str, str]) -> list[Pair]:
    return [(name.encode(), template(text)) for name, text in table.items()]


class OriginSide:
    def __init__(self, behaviour: Behaviour, keys: Keys, tls: bool) -> None:
        forward, self._keys, self._encoding = behaviour.forward, keys, behaviour.encoding
        self._query, self._cookies = Names(forward.query), Names(forward.cookies)
        self._fields = Names(forward.fields, any_case=True)
        self._set, self._set_if_absent = _templates(forward.set), _templates(forward.set_if_absent)
        self._append = _templates(forward.append) if tls or not forward.append_needs_tls else []
        self._separator = forward.separator.encode()
        self._kept = _ALWAYS.union(keys.fields, (name.lower() for name, _ in self._append))
        self._longest_cookie = behaviour.limits.cookie or 2**31
        self.forwards_cookies = self._cookies.some or keys.cookies.some
        self.forwards_query = self._query.all or keys.query.all
        self.forwards_most_fields = "*" in forward.fields

    def forwards(self, name: bytes) -> bool:
        """Of a field's name in lower case."""
        return self.forwards_cookies if name == b"cookie" else name in self._kept or name in self._fields

    def target(self, target: bytes) -> bytes:
        if self.forwards_query:
            return target
        path, _, query = target.partition(b"?")
        kept = _in_either(query.split(b"&"), self._query, self._keys.query) if query else []
        return path + b"?" + b"&".join(kept) if kept else path

    def fields(self, given: list[Pair], variables: Mapping[bytes, object]) -> list[Pair]:
        asked = Fields(given)
        fields = Fields([pair for pair in given if self.forwards(pair[0].lower())])
        if b"cookie" in fields:
            self._select_cookies(fields)
        if self._keys.codings and (accepted := asked.get(b"accept-encoding")) is not None:
            replace(
                fields, b"Accept-Encoding", self._keys.reduced(accepted) or self._encoding.otherwise.encode()
            )
            if self._encoding.original:
                replace(fields, self._encoding.original.encode(), accepted)
        for name, value in self._append:
            earlier = fields.get(name.lower())
            replace(fields, name, (earlier + self._separator if earlier else b"") + value % variables)
        for name, value in self._set:
            replace(fields, name, value % variables)
        for name, value in self._set_if_absent:
            if name.lower() not in fields:
                fields.add(name, value % variables)
        host = fields.get(b"host")  # which must come first, even if the profile has set it
        return [(b"Host", host), *fields.without({b"host"})] if host else fields.pairs

    def _select_cookies(self, fields: Fields) -> None:
        if len(fields[b"cookie"]) > self._longest_cookie:
            fields.drop({b"cookie"})
        elif not (self._cookies.all or self._keys.cookies.all):
            kept = _in_either(cookies_in(fields[b"cookie"]), self._cookies, self._keys.cookies)
            replace(fields, b"Cookie", b"; ".join(kept))


def _in_either(pairs: list[bytes], forwarded: Names, keyed: Names) -> list[bytes]:
    kept = {*forwarded.among(pairs), *keyed.among(pairs)}
    return [pair for pair in pairs if pair in kept]


def replace(fields: Fields, name: bytes, value: bytes) -> None:
    """An empty value only removes the field."""
    fields.drop({name.lower()})
    if value:
        fields.add(name, value)
