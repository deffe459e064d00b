"""Coalescing across workers: whoever holds a key's claim in Redis fetches it, and the others wait."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from enum import Enum

from freshcdn._proxy.store.redis_tier import RedisTier
from freshcdn._proxy.store.server import REDIS_FAILURES

_LEASE_MS = 2000
_COMMANDS = 8
"""At once, which leaves connections for reads and writes."""


class Claim(Enum):
    OURS = b""
    TAKEN = b"taken"
    OPEN = b"open"
    """Anyone may fetch: the last response could not be shared, or Redis is away."""


class Claims:
    def __init__(self, redis: RedisTier) -> None:
        self._redis = redis
        self._commands = asyncio.Semaphore(_COMMANDS)

    def _name(self, key: bytes) -> bytes:
        return b"%b:claim:%b" % (self._redis.space.encode(), key)

    async def take(self, key: bytes) -> Claim:
        async with self._commands:
            with suppress(*REDIS_FAILURES):
                if self._redis.up:
                    return Claim(await self._redis.call("claim", self._name(key), _LEASE_MS))
        return Claim.OPEN

    async def hold(self, key: bytes, shared: Awaitable[bool]) -> None:
        """Renew the claim until the fetch ends, and give it up once Redis has the result."""
        client, name, fetch = self._redis.client, self._name(key), asyncio.ensure_future(shared)
        with suppress(*REDIS_FAILURES):
            while not (await asyncio.wait([fetch], timeout=_LEASE_MS / 4000))[0]:
                async with self._commands:
                    await client.pexpire(name, _LEASE_MS)
            if await self._redis.flush():
                async with self._commands:
                    await (client.delete(name) if fetch.result() else client.set(name, b"open", px=_LEASE_MS))
