"""The Redis of a run: a private server, or the user's own."""

import contextlib
import secrets
from urllib.parse import urlsplit

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from freshcdn.core.errors import InputError, RunError
from freshcdn.testbed.processes.addresses import free_port
from freshcdn.testbed.processes.children import Child, Supervisor
from freshcdn.testbed.processes.redis_server import redis_command

_PORTS_TRIED = 3


class PrivateRedis:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._child: Child | None = None
        # Redis cannot inherit a socket, so another program may take the port first.
        for tried in range(1, _PORTS_TRIED + 1):
            self._port = free_port()
            try:
                self.start()
                break
            except RunError:
                self.kill()
                if tried == _PORTS_TRIED:
                    raise
        self.url = f"redis://127.0.0.1:{self._port}"

    def start(self) -> None:
        if self._child is None:
            self._child = self._supervisor.start("Redis", redis_command(self._port, self._supervisor.folder))
            log = self._child.log  # an answer on the port could be another program's
            self._supervisor.wait_until(lambda: b"Ready to accept" in log.read_bytes(), "Redis")

    def kill(self) -> None:
        if self._child:
            self._supervisor.stop(self._child, abruptly=True)
            self._child = None


def _client(url: str) -> Redis:
    return Redis.from_url(url, retry=Retry(NoBackoff(), 0), socket_timeout=3, socket_connect_timeout=3)


def check_redis(url: str) -> None:
    """Neither the URL nor a library's message about it is shown: they may hold the password."""
    try:
        parts = urlsplit(url)
        place = parts.path if parts.scheme == "unix" else f"{parts.hostname}:{parts.port or 6379}"
        client = _client(url)
    except (ValueError, TypeError):
        raise InputError("--redis must be a URL such as redis://127.0.0.1:6379") from None
    try:
        with client:
            client.ping()
    except (RedisError, OSError, TypeError) as error:
        reason = "it refused the credentials" if "Auth" in type(error).__name__ else "it does not answer"
        raise InputError(f"cannot use Redis at {place}: {reason}") from None


def fresh_prefix() -> str:
    return f"freshcdn-{secrets.token_hex(6)}"


def remove_keys(url: str, prefix: str) -> None:
    with contextlib.suppress(RedisError, OSError), _client(url) as client, client.pipeline(False) as pipeline:
        for key in client.scan_iter(f"{prefix}:*", count=1000):
            pipeline.unlink(key)
        pipeline.execute()
