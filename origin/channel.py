"""The broadcast medium: numbered signals and heartbeats over Redis pub/sub."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError, ResponseError

from freshcdn.core import wire
from freshcdn.core.errors import InputError
from freshcdn.core.wire import Kind, Signal


class Channel:
    """Nothing is sent twice. Whatever Redis loses leaves a gap in the numbers, and the edges repair it."""

    def __init__(
        self, url: str, prefix: str, on_failure: Callable[[str], None] = lambda reason: None
    ) -> None:
        self._on_failure = on_failure
        self._redis = Redis.from_url(
            url, retry=Retry(NoBackoff(), 0), socket_timeout=1, socket_connect_timeout=1
        )
        self._name = wire.signal_channel(prefix)
        self._life = secrets.randbits(63)
        self._sequence = 0
        self._outbox: list[bytes] = []
        self._waiting = asyncio.Event()

    def send(self, kind: Kind, edge: int, number: int, version: int, time: float, content: bytes) -> None:
        self._sequence += 1
        self._post(Signal(kind, self._life, self._sequence, edge, number, version, time, content))

    def skip(self) -> None:
        """Use up a number, as a lost signal does."""
        self._sequence += 1

    def beat(self) -> None:
        self._post(Signal(Kind.HEARTBEAT, self._life, self._sequence))

    def _post(self, signal: Signal) -> None:
        self._outbox.append(signal.encode())
        self._waiting.set()

    async def deliver(self) -> None:
        """Publish in order, until cancelled."""
        try:
            while await self._waiting.wait():
                self._waiting.clear()
                messages, self._outbox = self._outbox, []
                try:
                    if refusal := await self._publish(messages):
                        self._on_failure(refusal)
                except (RedisError, OSError):
                    self._on_failure("Redis did not take the origin's signals")
        finally:
            await self._redis.aclose()

    async def check(self) -> None:
        """Refuse a server that forbids publishing. One that is not up yet may still come."""
        with contextlib.suppress(RedisError, OSError):
            if refusal := await self._publish([Signal(Kind.HEARTBEAT, self._life, self._sequence).encode()]):
                raise InputError(f"{refusal}. This policy's signals need PUBLISH on the channel {self._name}")

    async def _publish(self, messages: list[bytes]) -> str | None:
        """Returns Redis's refusal, if there was one."""
        async with self._redis.pipeline(transaction=False) as pipeline:
            for message in messages:
                pipeline.publish(self._name, message)
            replies = await pipeline.execute(raise_on_error=False)
        # An unknown command's error goes on to quote the message.
        errors = (
            str(reply).partition(", with args")[0] for reply in replies if isinstance(reply, ResponseError)
        )
        return next((f"Redis refused PUBLISH ({error})" for error in errors), None)
