"""Which stored variant a request selects (RFC 9111 §4.1)."""

from hashlib import blake2b

from freshcdn._proxy.rules.fields import Fields, members
from freshcdn._proxy.rules.normalising import folded_encodings

# Lists whose members are case-insensitive and ranked by weight, not by order.
_WEIGHTED = frozenset({b"accept-charset", b"accept-encoding", b"accept-language"})


def vary_names(response: Fields) -> tuple[bytes, ...]:
    value = response.get(b"vary")
    return tuple(sorted(set(members(value.lower())))) if value else ()


def variant(names: tuple[bytes, ...], request: Fields, fold_encodings: bool = False) -> bytes:
    """Equal for two requests exactly when they match. A digest, so that no cookie ends up in a key."""
    digest = blake2b(digest_size=16)
    for name in names:
        value = request.get(name)
        if fold_encodings and name == b"accept-encoding":
            value = folded_encodings(value)
        digest.update(name + b"\n" if value is None else b"%b:%b\n" % (name, _normal(name, value)))
    return digest.hexdigest().encode()


def _normal(name: bytes, value: bytes) -> bytes:
    if name in _WEIGHTED:
        return b",".join(sorted(members(value.lower().translate(None, b" \t"))))
    if name in (b"cookie", b"authorization", b"user-agent"):  # not lists: their commas are data
        return value
    return b",".join(members(value))
