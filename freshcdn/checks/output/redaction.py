"""Keeps credentials, and what only a user was shown, out of the text that comes from the site."""

import re
from base64 import b64decode
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from urllib.parse import quote

from freshcdn.checks.site.people import Person
from freshcdn.verdict.phrases import printable

HIDDEN = "HIDDEN"
_SHORTEST = 4
"""A shorter value, such as `1` or `en`, is hidden only where it is the whole of a parameter."""
_SECRET_NAME = re.compile(
    r"(?i)token|key|sig|auth|sess|sid\b|secret|pass|code|csrf|xsrf|nonce|mail|ticket|jwt"
)
_TOKEN = re.compile(r"(?=[\w%=-]*\d)(?=[\w%=-]*[A-Za-z])[A-Za-z0-9_%=]{16,}|[\w.+-]+(@|%40)[\w-]+\.[\w.]+")
_PARAMETER = re.compile(r"(?<=[?&;])([^=&;?]*)=([^&;]+)")


class Redaction:
    def __init__(
        self, users: Sequence[Person], cookies: Iterable[bytes], audience: Mapping[str, int]
    ) -> None:
        """`audience` has a bit for each person who was shown a URL, the lowest for a guest."""
        values = {*cookies, *(value for user in users for value in user.given.values())}
        self._secrets = {form for value in values for form in _forms(value) if form}
        long = sorted((each for each in self._secrets if len(each) >= _SHORTEST), key=len, reverse=True)
        # A short one may be a word by chance, so it counts only where it stands alone.
        either = (re.escape(each) if len(each) >= 8 else rf"\b{re.escape(each)}\b" for each in long)
        self._pattern = re.compile("|".join(either) or "(?!)")
        self._audience, self._users = audience, len(users)

    def text(self, text: str, longest: int = 300) -> str:
        return printable(self._pattern.sub(HIDDEN, text))[:longest]

    def target(self, target: str) -> str:
        """A link that only a user was shown may itself be a key, as to a download or a reset."""
        audience = self._audience.get(target, 0)
        private = not audience & 1
        one_users = private and audience.bit_count() < self._users

        def parameter(found: re.Match[str]) -> str:
            hide = found[2] in self._secrets or (private and _SECRET_NAME.search(found[1]))
            hide = hide or (one_users and not (found[2].isdigit() and len(found[2]) < _SHORTEST))
            return f"{found[1]}={HIDDEN}" if hide else found[0]

        target = _PARAMETER.sub(parameter, self._pattern.sub(HIDDEN, target))
        return _TOKEN.sub(_hide_token, target) if private else target


def _hide_token(found: re.Match[str]) -> str:
    name, equals, _ = found[0].rstrip("=").partition("=")
    return f"{name}={HIDDEN}" if equals and len(name) < 16 else HIDDEN


def _forms(value: bytes) -> list[str]:
    """As sent, without a scheme such as Bearer, as in a URL, and the password of Basic."""
    text = value.decode(errors="replace")
    scheme, _, token = text.rpartition(" ")
    forms = [text, token, text.strip('"')]
    if scheme.lower() == "basic":
        with suppress(ValueError):
            forms.append(b64decode(token).decode().partition(":")[2])
    return [*forms, *(quote(form, safe="") for form in forms)]
