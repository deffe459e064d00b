"""Lifetimes by route: the file that `advise` writes and `edge --rules` reads, and what a pattern means."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import Field, ValidationError

from freshcdn._proxy.http.fields import Fields
from freshcdn.core.errors import InputError
from freshcdn.core.settings import Settings

FORMAT = 1
STATUSES = (200, 203, 204, 300, 301, 308)
"""What a rule gives a lifetime to: the statuses that HTTP lets a cache keep unasked, less the errors."""
_PORT = re.compile(rb":\d*$")


class Rule(Settings):
    match: str = Field(min_length=1, max_length=1000)
    """`*` stands for any characters. With a leading `/` it is compared with the target as sent, query
    included. Any other pattern is compared with the host's name, then the target: `shop.example/p/*`."""
    max_age: int = Field(ge=0, le=2**31, strict=True)


def regex(pattern: str) -> str:
    """What `pattern` asks of a host and target, for Python and PCRE alike.

    No quote, space or semicolon is left in it, so nginx and VCL take it as it is.
    """
    first, *rest = ("".join(map(_escaped, text)) for text in pattern.split("*"))
    # Each literal between stars takes its first place for good, so no URL can make the match backtrack.
    middle = "".join(f"(?>.*?{text})" for text in rest[:-1] if text)
    host = "[^/]*+" if pattern.startswith("/") else ""
    return f"^{host}{first}{middle}{'.*' + rest[-1] if rest else ''}$"


def _escaped(letter: str) -> str:
    if letter.isascii() and (letter.isalnum() or letter in "/_-="):
        return letter
    if letter in ".?":
        return "\\" + letter
    octets = letter.encode(errors="backslashreplace")
    plain = "".join(f"\\x{octet:02x}" for octet in octets)
    if "!" <= letter <= "~":
        return plain
    # A log may show a space or an accent as itself, but clients send it percent-encoded.
    return f"(?:{plain}|(?i:{''.join(f'%{octet:02x}' for octet in octets)}))"


class Router:
    """Finds the first of some patterns that a URL matches."""

    def __init__(self, patterns: Iterable[str]) -> None:
        either = "|".join([*(f"{regex(pattern)}()" for pattern in patterns), "()"])
        self._match = re.compile(either.encode(), re.DOTALL).match

    def index(self, url: bytes) -> int:
        """`url` is the host's name in lower case, or nothing, and the target. No match gives their number."""
        found = self._match(url)
        assert found and found.lastindex
        return found.lastindex - 1


class RouteLifetimes:
    """The lifetime that some rules give to a request's URL."""

    def __init__(self, rules: Sequence[Rule], by_host: bool) -> None:
        """Only a host that is part of the key may choose a lifetime, or one client could set another's."""
        self._index = Router(rule.match for rule in rules).index
        self._max_ages = [*(rule.max_age for rule in rules), None]
        self._by_host = by_host

    def max_age(self, target: bytes, fields: Fields) -> int | None:
        """None if no rule matches."""
        if len(self._max_ages) == 1:
            return None
        host = _PORT.sub(b"", fields.get(b"host", b"").lower()) if self._by_host else b""
        return self._max_ages[self._index(host + target)]


def rules_text(rules: Iterable[Rule]) -> str:
    lines = ",\n".join(f"  {json.dumps(rule.model_dump())}" for rule in rules)
    return f'{{"format": {FORMAT}, "rules": [\n{lines}\n]}}\n'


def load_rules(path: str | Path) -> tuple[Rule, ...]:
    """Keys beside `format` and `rules` are ignored, so the output of `advise --json` will do as well."""
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a file of rules, which is JSON: {error}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is not a file of rules: it has no format")
    if document["format"] != FORMAT:
        raise InputError(
            f"{path} has format {document['format']!r}, and this release reads {FORMAT}: upgrade"
        )
    if not isinstance(document.get("rules"), list) or not document["rules"]:
        raise InputError(f"{path} has no rules")
    rules = []
    for number, given in enumerate(document["rules"], 1):
        try:
            rules.append(Rule.model_validate(given))
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(
                f"{path}, rule {number}: {': '.join(map(str, [*fault['loc'], fault['msg']]))}. "
                'A rule looks like {"match": "/p/*", "max_age": 600}'
            ) from None
    return tuple(rules)
