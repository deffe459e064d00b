"""Connects to Redis, and names it without its password."""

import asyncio
from typing import Any, cast
from urllib.parse import urlsplit

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError
from redis.exceptions import TimeoutError as RedisTimeoutError

from freshcdn.core.errors import InputError

REDIS_FAILURES = (RedisError, OSError)
RETRY_SECONDS = 0.1

# Reads and writes are batched, so a worker needs only a few. A blocking pool queues where the default raises.
_CONNECTIONS = 16
_TICKS = 10
_SOCKET_TIMEOUTS = 5
"""The sockets' own limit is so many times a command's. It counts for subscriptions, which have no other."""


class _Client(Redis):
    """Its timeout counts only time in which this process could have heard the answer.

    A loop that was held up runs its timers before it reads its sockets, so one deadline would blame Redis for
    our own delay. The timeout is a chain of ticks, and a delay of any length uses up only one.
    """

    patience: float

    async def execute_command(self, *args: Any, **options: Any) -> Any:
        loop, limit = asyncio.get_running_loop(), asyncio.timeout(None)
        timer: asyncio.TimerHandle

        def tick(left: int) -> None:
            nonlocal timer
            if left:
                timer = loop.call_later(self.patience / _TICKS, tick, left - 1)
            else:
                limit.reschedule(loop.time())

        tick(_TICKS)
        try:
            async with limit:
                return await super().execute_command(*args, **options)
        except TimeoutError:
            raise RedisTimeoutError(f"no answer within {self.patience:g} s") from None
        finally:
            timer.cancel()


def connect(url: str, timeout: float) -> Redis:
    """A client that never retries: its callers know better what a failure means."""
    try:
        options: dict[str, Any] = {
            "max_connections": _CONNECTIONS,
            **dict.fromkeys(
                ("timeout", "socket_timeout", "socket_connect_timeout"), _SOCKET_TIMEOUTS * timeout
            ),
            "retry": Retry(NoBackoff(), 0),
            **parse_url(url),
            # An application's URL may set these for its own client. They change the shape of every reply.
            "protocol": 2,
            "decode_responses": False,
        }
        pool = BlockingConnectionPool(**options)
        pool.make_connection()
    except (ValueError, TypeError, RedisError):
        raise InputError(f"the URL of Redis at {address(url)} has an option that is not valid") from None
    client = cast(_Client, _Client.from_pool(pool))
    client.patience = timeout
    return client


def address(url: str) -> str:
    parts = urlsplit(url)
    return parts.path if parts.scheme == "unix" else f"{parts.hostname or 'localhost'}:{parts.port or 6379}"
