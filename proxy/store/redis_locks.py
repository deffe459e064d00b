"""The cache lock across workers: whoever holds a key's lock in Redis fetches it, and the others wait."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from enum import Enum

from freshcdn._proxy.store.redis_tier import RedisTier
from freshcdn._proxy.store.server import REDIS_FAILURES

_HELD_MS = 2000
_COMMANDS = 8
"""At once, which leaves connections for reads and writes."""


class Holder(Enum):
    WE = b""
    OTHER = b"taken"
    NOBODY = b"open"
    """Anyone may fetch: the last response could not be shared, or Redis is away."""


class RedisLocks:
    def __init__(self, redis: RedisTier) -> None:
        self._redis = redis
        self._commands = asyncio.Semaphore(_COMMANDS)

    def _name(self, key: bytes) -> bytes:
        return b"%b:claim:%b" % (self._redis.space.encode(), key)

    async def take(self, key: bytes) -> Holder:
        async with self._commands:
            with suppress(*REDIS_FAILURES):
                if self._redis.up:
                    return Holder(await self._redis.call("claim", self._name(key), _HELD_MS))
        return Holder.NOBODY

    async def hold(self, key: bytes, shared: Awaitable[bool]) -> None:
        """Renew the lock until the fetch ends, and give it up once Redis has the result."""
        client, name, fetch = self._redis.client, self._name(key), asyncio.ensure_future(shared)
        with suppress(*REDIS_FAILURES):
            while not (await asyncio.wait([fetch], timeout=_HELD_MS / 4000))[0]:
                async with self._commands:
                    await client.pexpire(name, _HELD_MS)
            if await self._redis.flush():
                async with self._commands:
                    await (client.delete(name) if fetch.result() else client.set(name, b"open", px=_HELD_MS))
