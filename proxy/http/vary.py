"""Which stored variant a request selects (RFC 9111 §4.1)."""

from collections.abc import Callable
from functools import lru_cache
from hashlib import blake2b

from freshcdn._proxy.http.fields import Fields, members
from freshcdn._proxy.http.normalising import folded_encodings

# Lists whose members are case-insensitive and ranked by weight, not by order.
_WEIGHTED = frozenset({b"accept-charset", b"accept-encoding", b"accept-language"})


def vary_names(response: Fields) -> tuple[bytes, ...]:
    value = response.get(b"vary")
    return tuple(sorted(set(members(value.lower())))) if value else ()


def variant(
    names: tuple[bytes, ...],
    request: Fields,
    fold_encodings: bool = False,
    cookies_that_count: Callable[[bytes], bytes | None] | None = None,
) -> bytes:
    """Equal for two requests exactly when they match. A digest, so that no cookie ends up in a key."""
    values = tuple(map(request.get, names))
    if cookies_that_count and b"cookie" in names and (cookies := values[at := names.index(b"cookie")]):
        values = (*values[:at], cookies_that_count(cookies), *values[at + 1 :])
    return (_remembered if _WEIGHTED.issuperset(names) else _digest)(names, values, fold_encodings)


def _digest(names: tuple[bytes, ...], values: tuple[bytes | None, ...], fold_encodings: bool) -> bytes:
    digest = blake2b(digest_size=16)
    for name, value in zip(names, values, strict=True):
        if fold_encodings and name == b"accept-encoding":
            value = folded_encodings(value)
        digest.update(name + b"\n" if value is None else b"%b:%b\n" % (name, _normal(name, value)))
    return digest.hexdigest().encode()


_remembered = lru_cache(maxsize=128)(_digest)
"""Browsers send few different values of the weighted lists, and none is a secret."""


def _normal(name: bytes, value: bytes) -> bytes:
    if name in _WEIGHTED:
        return b",".join(sorted(members(value.lower().translate(None, b" \t"))))
    if name in (b"cookie", b"authorization", b"user-agent"):  # not lists: their commas are data
        return value
    return b",".join(members(value))
