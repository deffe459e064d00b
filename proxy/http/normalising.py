"""Makes requests equal that differ only in what the operator has said to ignore."""

import re
from collections.abc import Iterable
from functools import lru_cache

from freshcdn._proxy.http.fields import members
from freshcdn._proxy.http.privacy import any_name

_CODINGS = (b"br", b"gzip")
_RELOADS = (b"no-cache", b"max-age", b"min-fresh")
_REFUSED = re.compile(rb"q=0(?:\.0*)?")


class IgnoredParameters:
    def __init__(self, patterns: Iterable[str]) -> None:
        self._ignored = re.compile(any_name(patterns) + rb"(?:=|\Z)").match

    def strip(self, target: bytes) -> bytes:
        """The other parameters keep their order and spelling."""
        path, _, query = target.partition(b"?")
        parameters = query.split(b"&")
        kept = [parameter for parameter in parameters if not self._ignored(parameter)]
        if not query or len(kept) == len(parameters):
            return target
        return path + b"?" + b"&".join(kept) if any(kept) else path


def without_reloads(directives: bytes) -> list[bytes]:
    """The members of a request's Cache-Control that do not refuse a fresh response."""
    return [member for member in members(directives) if not member.lower().startswith(_RELOADS)]


@lru_cache(maxsize=64)
def folded_encodings(accepted: bytes | None) -> bytes:
    """Which of Brotli and gzip an Accept-Encoding allows (RFC 9110 §12.5.3): four values in all."""
    allowed: dict[bytes, bool] = {}
    for member in members((accepted or b"").lower().translate(None, b" \t")):
        coding, _, weight = member.partition(b";")
        allowed.setdefault(coding.removeprefix(b"x-"), not _REFUSED.fullmatch(weight))
    return b", ".join(name for name in _CODINGS if allowed.get(name, allowed.get(b"*"))) or b"identity"
