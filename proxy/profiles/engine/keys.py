"""Which URLs are eligible, and the key of each."""

from functools import lru_cache
from hashlib import blake2b

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.profiles.engine.patterns import Names, cookies_in, lowered, paths
from freshcdn._proxy.profiles.schema import Behaviour

_QUERY_MARK = ord("?")
"""Looking for it as bytes takes eight times as long."""


def digest(values: object) -> bytes:
    """So that no credential ends up in a key."""
    return blake2b(repr(values).encode(), digest_size=16).hexdigest().encode()


def extension_of(path: bytes) -> bytes:
    _, dot, extension = path.rpartition(b"/")[2].rpartition(b".")
    return extension.lower() if dot else b""


@lru_cache(maxsize=64)
def host_name(host: bytes) -> bytes:
    """Without the port, which a site behind a CDN does not have."""
    return (host if host.endswith(b"]") else host.rsplit(b":", 1)[0]).lower()


class Keys:
    def __init__(self, behaviour: Behaviour) -> None:
        urls, key, encoding = behaviour.urls, behaviour.key, behaviour.encoding
        self._all, self._listed = urls.eligible == "all", urls.eligible == "listed"
        self._extensions, self._path_is_listed = (
            frozenset(lowered(urls.extensions)),
            paths(urls.paths).fullmatch,
        )
        self._longest = behaviour.limits.url or 2**31
        self.query, self.cookies = Names(key.query), Names(key.cookies)
        self._sorts, self._whole_query = key.sort_query, self.query.all and not key.sort_query
        self.fields = lowered(("Host",) * key.host + key.fields)
        self._by_host = b"host" in self.fields
        self._others = (
            tuple(name for name in self.fields if name != b"host") + (b"cookie",) * self.cookies.some
        )
        self._plain = {name.lower().encode(): lowered(values) for name, values in key.plain_values.items()}
        self.codings = lowered(encoding.codings)
        self._by_encoding = bool(self.codings) and encoding.selects == "always"
        self._read = self._others + (b"host",) * self._by_host + (b"accept-encoding",) * self._by_encoding
        self._of_fields = self._rest_of_key  # bound once, since it is looked up for every hit
        self.reduced = lru_cache(maxsize=64)(self._reduced)

    def eligible(self, path: bytes) -> bool:
        if not self._listed:
            return self._all
        return path.rpartition(b".")[2].lower() in self._extensions or bool(self._path_is_listed(path))

    def target(self, target: bytes) -> bytes:
        """With as much of its query as counts."""
        if self._whole_query:
            return target
        path, _, query = target.partition(b"?")
        if not (query and (kept := self.query.among(query.split(b"&")))):
            return path
        return path + b"?" + b"&".join(sorted(kept) if self._sorts else kept)

    def key(self, target: bytes, fields: Fields) -> bytes | None:
        has_query = _QUERY_MARK in target
        if len(target) > self._longest or not (
            self._all or self.eligible(target.partition(b"?")[0] if has_query else target)
        ):
            return None
        if has_query and not self._whole_query:
            target = self.target(target)
        return target + fields.derived(self._of_fields, self._read)

    def _rest_of_key(self, fields: Fields) -> bytes:
        rest = b"\n@" + host_name(fields.get(b"host", b"")) if self._by_host else b"\n"
        if self._by_encoding:
            rest += b" " + self.reduced(fields.get(b"accept-encoding"))
        if self._others and fields.has_any(self._others) and (values := self._values(fields)):
            rest += b" " + digest(values)
        return rest

    def _values(self, fields: Fields) -> list[tuple[bytes, bytes]]:
        values = []
        for name in self._others:
            value = fields.get(name, b"")
            if name == b"cookie" and self.cookies.some:
                value = b";".join(sorted(self.cookies.among(cookies_in(value))))
            if value and value not in self._plain.get(name, ()):
                values.append((name, value))
        return values

    def _reduced(self, accepted: bytes | None) -> bytes:
        """Those of the codings that an Accept-Encoding contains."""
        return b",".join(coding for coding in self.codings if coding in (accepted or b"").lower())
