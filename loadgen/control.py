"""A blocking client for the origin's admin port. Under Locust, gevent makes it cooperative."""

import json
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlsplit

from freshcdn._loadgen.protocol import ADMIN_ADDRESS
from freshcdn.core.errors import InputError, RunError


def split_url(url: str) -> tuple[str, int, str]:
    """The host, port and path prefix of an http URL, or of HOST:PORT."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if (
            parts.scheme == "http"
            and parts.hostname
            and url.isascii()
            and url.isprintable()
            and " " not in url
        ):
            return parts.hostname, parts.port or 80, parts.path.rstrip("/")
    except ValueError:
        pass
    raise InputError(f"{url!r} is not an address of the form http://HOST:PORT")


class Control:
    def __init__(self, url: str, token: str | None = None, what: str = "the origin's admin port") -> None:
        self.url, self._what = url, what
        self._host, self._port, self._prefix = split_url(url)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def exchange(self, method: str, path: str, body: bytes | None = None, timeout: float = 120) -> bytes:
        connection = HTTPConnection(self._host, self._port, timeout=timeout)
        try:
            connection.request(method, self._prefix + path, body, self._headers)
            response = connection.getresponse()
            content = response.read()
        except (OSError, HTTPException) as error:
            raise RunError(f"cannot reach {self._what} at {self.url}: {error}") from None
        finally:
            connection.close()
        if response.status != 200:
            detail = content[:200].decode(errors="replace").strip() if response.status < 500 else ""
            detail = "" if detail.startswith("<") else detail
            raise RunError(
                f"{self._what} at {self.url} answered {path} with {response.status} {detail}".strip()
            )
        return content

    def get(self, path: str, timeout: float = 120) -> Any:
        return self._decoded(self.exchange("GET", path, timeout=timeout))

    def post(self, path: str, document: object = None) -> Any:
        return self._decoded(self.exchange("POST", path, json.dumps(document).encode()))

    def _decoded(self, content: bytes) -> Any:
        try:
            return json.loads(content)
        except ValueError:
            raise RunError(f"{self._what} at {self.url} does not answer as freshcdn does") from None


def origin_control(admin: str | None, token: str | None, edge: str) -> Control:
    """The admin port that the user named, or else the one that the origin names through an edge."""
    if admin:
        return Control(admin, token)
    # The token never goes to an address that someone else named.
    return Control(Control(edge, what="the edge").get(ADMIN_ADDRESS)["url"])
