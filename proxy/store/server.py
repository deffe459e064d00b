"""Connects to Redis, and names it without its password."""

from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from freshcdn.core.errors import InputError

REDIS_FAILURES = (RedisError, OSError)
RETRY_SECONDS = 0.1

# Reads and writes are batched, so a worker needs only a few. A blocking pool queues where the default raises.
_CONNECTIONS = 16


def connect(url: str, timeout: float) -> Redis:
    """A client that never retries: its callers know better what a failure means."""
    try:
        options: dict[str, Any] = {
            "max_connections": _CONNECTIONS,
            "timeout": timeout,
            "socket_timeout": timeout,
            "socket_connect_timeout": timeout,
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
    return Redis.from_pool(pool)


def address(url: str) -> str:
    parts = urlsplit(url)
    return parts.path if parts.scheme == "unix" else f"{parts.hostname or 'localhost'}:{parts.port or 6379}"
