"""Warnings: what looks shared and is never cached, and pages that are kept for long."""

import re

from freshcdn._proxy.profiles.reasons import Code
from freshcdn.checks.proof.edge import Delivery
from freshcdn.checks.proof.incident import About, Incident, Kind

_ASSET = re.compile(rb"(?i)image/|font/|audio/|video/|text/css|[^;]*(javascript|wasm|font)")
_DOCUMENT = re.compile(rb"(?i)[^;]*(html|json)")
_KEEP_OUT = re.compile(rb"(?i)private|no-store|no-cache|max-?age=0\b")
_A_LIFETIME = re.compile(rb"(?i)max-?age=[1-9]")
_LONG_UNASKED = 1800
_LONG = 43_200
"""Seconds above which a page's lifetime is long: if the CDN chose it, and if the site did."""


def lifetime_warning(like: str, first: Delivery, same_for_users: bool) -> Incident | None:
    """`first` is a guest's visit to an empty cache."""
    fetch = first.source
    media, control = (fetch.fields.get(name, b"") for name in (b"content-type", b"cache-control"))
    if fetch.status != 200 or fetch.reason is None:
        return None
    if not first.stored or fetch.reason.code is Code.ALWAYS_VALIDATED:
        meant_to_share = not _KEEP_OUT.search(control) and (same_for_users or _A_LIFETIME.search(control))
        if _ASSET.match(media) or (meant_to_share and b"set-cookie" not in fetch.fields):
            return Incident(Kind.NOT_CACHED, About.LIFETIME, like, first, [])
    elif _DOCUMENT.match(media):
        long = _LONG if fetch.reason.code is Code.STATED_LIFETIME else _LONG_UNASKED
        if (fetch.ttl or 0) > long:
            return Incident(Kind.LONG_LIVED, About.LIFETIME, like, first, [])
    return None
