"""Forwarding fields, in which a proxy tells the origin who asked and at what address.

Applications believe them, so each one that could shape a page is either dropped or made part of the key.
"""

import re
from contextlib import suppress
from functools import lru_cache
from hashlib import blake2b
from ipaddress import ip_address, ip_network

from freshcdn._proxy.http.fields import Fields, members

SITE = b":site"
"""The edge's own field, for the key: all that the origin is told of where a request was addressed."""
CLIENT = b":client"
"""The edge's own field in a request that was not vetted: the address that it came from."""

OF_THE_CLIENT = frozenset(
    b"x-forwarded-for x-original-forwarded-for x-real-ip x-client-ip x-cluster-client-ip x-originating-ip "
    b"x-remote-ip x-remote-addr client-ip true-client-ip cf-connecting-ip fastly-client-ip forwarded-for "
    b"x-envoy-external-address".split()
)
"""These give only the client's address, which cannot be in the key."""
_OF_THE_SITE = (
    b"forwarded x-forwarded x-original-url x-original-uri x-original-host x-original-method x-original-proto "
    b"x-rewrite-url x-host x-http-host-override x-scheme x-url-scheme x-script-name front-end-https "
    b"cf-visitor cloudfront-forwarded-proto x-envoy-original-path x-arr-ssl fastly-ssl"
).split()
_METHOD_OVERRIDES = (b"x-http-method", b"x-method-override")
PREFIXES = (*_OF_THE_SITE, *_METHOD_OVERRIDES)
"""How the names of all other forwarding fields start."""

_ADDRESS = re.compile(rb"[\d.]{7,15}(?::\d+)?|[\da-fA-F]*:[\da-fA-F:.]+|\[[\da-fA-F:.]+\](?::\d+)?")
_WHO = re.compile(rb'\b(?:for|by)=(?:"[\w:.\[\]-]*"|[\w:.\[\]-]*)', re.IGNORECASE)


@lru_cache(maxsize=256)
def is_forwarding(name: bytes) -> bool:
    """CGI and WSGI servers read an underscore in a name as a hyphen."""
    name = name.replace(b"_", b"-")
    return name in OF_THE_CLIENT or name.startswith(PREFIXES)


class Peer:
    """Whoever is at the other end of a client connection: a visitor, or a proxy in front of the edge."""

    __slots__ = ("_proxies", "address", "keep_host", "secure", "trusted", "vets")

    def __init__(
        self, address: str, proxies: tuple[str, ...], keep_host: bool, vets: bool = True, secure: bool = False
    ) -> None:
        """`secure` says that it speaks TLS."""
        self._proxies, self.keep_host, self.vets, self.secure = proxies, keep_host, vets, secure
        self.address = address.removeprefix("::ffff:").partition("%")[0].encode()
        self.trusted = _is_within(self.address, proxies)

    def vetted(self, fields: Fields) -> Fields:
        """A request's fields as the cache and the origin are to see them. This may alter `fields`."""
        if not self.vets:
            fields.add(CLIENT, self.address)
            return fields
        site, chain = fields.get(b"host", b"").lower() if self.keep_host else b"", self.address
        if names := set(filter(is_forwarding, fields)):
            claimed = filter(_ADDRESS.fullmatch, members(fields.get(b"x-forwarded-for", b"")))
            chain = b", ".join([*claimed, chain])
            kept = {name for name in names if self._may_send(name, fields[name])} - {b"x-forwarded-for"}
            site += b"".join([_mark(name, fields[name]) for name in sorted(kept - OF_THE_CLIENT)])
            fields = Fields(fields.without(names - kept))
        fields.add(b"X-Forwarded-For", chain)
        if self.secure and b"x-forwarded-proto" not in fields:
            fields.add(b"X-Forwarded-Proto", b"https")
        if site:
            fields.add(SITE, site)
        return fields

    def client(self, fields: Fields) -> bytes:
        """The visitor's address: the last one in the chain that is not of a trusted proxy."""
        if not self.trusted:
            return self.address
        chain = members(fields.get(b"x-forwarded-for", b"")) or [self.address]
        return next(
            (address for address in reversed(chain) if not _is_within(address, self._proxies)), chain[0]
        )

    def _may_send(self, name: bytes, value: bytes) -> bool:
        if name.startswith(_METHOD_OVERRIDES):
            return True
        # If the edge speaks no TLS, an HTTPS site has a proxy in front of it that must say this much.
        if name == b"x-forwarded-proto" and value in (b"http", b"https") and not self.secure:
            return True
        return self.trusted and b"_" not in name


@lru_cache(maxsize=1024)
def _is_within(address: bytes, networks: tuple[str, ...]) -> bool:
    with suppress(ValueError):
        return any(ip_address(address.decode()) in ip_network(network) for network in networks)
    return False


def _mark(name: bytes, value: bytes) -> bytes:
    """A field's share of the site. A digest keeps a proxy's tokens and users' names out of keys."""
    if name == b"forwarded":
        value = _WHO.sub(b"", value)
    if value not in (b"http", b"https"):
        value = blake2b(value, digest_size=16).hexdigest().encode()
    return b" %b=%b" % (name, value)
