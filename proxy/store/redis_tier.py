"""The tier in Redis: batched reads, writes behind the request, and going on without it."""

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from importlib.resources import files
from itertools import islice
from math import inf
from time import monotonic
from typing import Any

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.settings import MIB, STANDARD, EdgeSettings
from freshcdn._proxy.store import in_redis
from freshcdn._proxy.store.advances import Advance, Advances, unpacked
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.in_redis.purge_log import PurgeLog
from freshcdn._proxy.store.in_redis.records import Records
from freshcdn._proxy.store.in_redis.write_queue import WriteQueue
from freshcdn._proxy.store.keys import Purge
from freshcdn._proxy.store.server import REDIS_FAILURES, RETRY_SECONDS, address, connect
from freshcdn.core.errors import RunError

log = logging.getLogger("freshcdn.edge")

_SCRIPT = "".join(files(in_redis).joinpath(name).read_text() for name in ("spaces.lua", "tier.lua"))
_BATCH = 64
_BATCH_BYTES = MIB
_GATHER_SECONDS = 0.02
_WARNING_SECONDS = 60


class RedisTier:
    """While Redis is away, reads find nothing and changes wait. No method but `open` raises for that."""

    def __init__(
        self,
        settings: EdgeSettings,
        space: str,
        counters: Counters,
        on_purge: Callable[[Purge], None],
        on_advance: Callable[[Advance], None],
    ) -> None:
        url = settings.redis or "redis://"  # a client connects only once it is used
        self.client, self._address = connect(url, settings.redis_timeout), address(url)
        self._settings = settings
        self._counters = counters
        self._script = self.client.register_script(_SCRIPT)
        self._root = f"{settings.prefix}:v1"
        self.space = f"{self._root}:{space}"
        self._log = PurgeLog(self.call, self.space, counters, on_purge)
        self.advances, self._on_advance = Advances(), on_advance
        self._records = Records(self.advances, own_tags=settings.like != STANDARD)
        self._unsent_advances: deque[Advance] = deque()
        self._advances_read = 0
        self._reads: deque[tuple[bytes, asyncio.Future[bytes]]] = deque()
        self.writes = WriteQueue(settings.memory_bytes // 4)
        self._readable, self._writable = asyncio.Event(), asyncio.Event()
        self._flushing, self._following = asyncio.Lock(), asyncio.Lock()
        self._warned_full, self._loop = -inf, asyncio.get_running_loop()

    @property
    def up(self) -> bool:
        return self._counters.redis_up

    async def open(self) -> None:
        try:
            await self._catch_up()
        except REDIS_FAILURES as error:
            raise RunError(f"cannot use Redis at {self._address}: {error}") from None

    async def read(self, key: bytes) -> Entry | None:
        if key in self.writes or not self.up:
            return self.writes.get(key)
        # One of these may reach Redis just after the read does.
        purges = self._log.waiting(key)
        answer = self._loop.create_future()
        self._reads.append((key, answer))
        self._readable.set()
        record = await answer
        if key in self.writes or not (record and (entry := self._records.decode(record))):
            return self.writes.get(key)
        purges += self._log.waiting(key)
        return None if any(purge.covers(key, entry.tags, entry.order) for purge in purges) else entry

    async def scan(self) -> AsyncIterator[tuple[bytes, Entry]]:
        async for key, record in self.client.hscan_iter(f"{self.space}:entries", count=_BATCH):
            if key.startswith(b"/") and (entry := Entry.decode(record)):
                yield key, entry

    def write(self, key: bytes, entry: Entry | None) -> None:
        """Queue an entry, or with None a deletion."""
        self.writes.add(key, entry)
        self._writable.set()

    def clear(self) -> None:
        """Queue the deletion of all of this edge's entries."""
        self.writes.clear()
        self._writable.set()

    def announce(self, purge: Purge) -> None:
        """Queue a purge of every edge on this prefix."""
        self._log.add(purge)
        self._writable.set()

    async def purge(self, purge: Purge) -> set[bytes]:
        """Announce a purge and send it now. Gives the keys of this edge's responses that it took."""
        taken = self._log.taken.setdefault(purge, set())
        self.announce(purge)
        try:
            await self.flush()
        finally:
            self._log.taken.pop(purge, None)
        return taken

    def record(self, advance: Advance) -> None:
        """Queue an advance, for the other edges of this space and for those that start later."""
        self._unsent_advances.append(advance)
        self._writable.set()

    async def flush(self) -> bool:
        """Send what is queued now, and say whether Redis has it."""
        async with self._flushing:
            try:
                batches = len(self.writes.waiting)
                while self.up:
                    if self.writes.must_clear:
                        await self.call("clear")
                        self.writes.must_clear = False
                    elif self._log.unsent:
                        await self._log.send_next()
                    elif self._unsent_advances:
                        await self.call("advance", self._unsent_advances[0].packed())
                        self._unsent_advances.popleft()
                    elif self.writes.waiting and batches:
                        batches = max(0, batches - await self._send_batch())
                    else:
                        break
            except REDIS_FAILURES as error:
                self.failed(error)
        return self.up

    async def _send_batch(self) -> int:
        pairs, limit = (
            self.writes.batch(_BATCH, _BATCH_BYTES, self._records.encode),
            self._settings.redis_bytes,
        )
        try:
            self._counters.redis_bytes, done = await self.call(
                "write", self._log.sender, self._log.life, self._log.seen, limit, *pairs
            )
        except BaseException:
            self.writes.lost()
            raise
        self.writes.sent(done)
        if self.writes.waiting:
            self._writable.set()
        return done

    async def keep_writing(self) -> None:
        while True:
            await self._writable.wait()
            if not (self._log.unsent or self._log.superseded):
                await asyncio.sleep(_GATHER_SECONDS)
            self._writable.clear()
            await self.flush()
            await self.tell_superseded()
            await self._shrink()

    async def tell_superseded(self) -> None:
        """This follows the writes, so that a worker which drops its copy finds the new one in Redis."""
        try:
            for _ in range(_BATCH):
                async with self._flushing:
                    if not (self.up and self._log.superseded):
                        return
                    await self._log.send_superseded()
            self._writable.set()
        except REDIS_FAILURES as error:
            self.failed(error)

    async def _shrink(self) -> None:
        """One call deletes only so much, so a space far over its limit takes many, with pauses between."""
        size = self._counters.redis_bytes
        if self.up and size > self._settings.redis_bytes:
            async with self._flushing:
                try:
                    await self._send_batch()
                except REDIS_FAILURES as error:
                    self.failed(error)
            if self._counters.redis_bytes != size:
                self._writable.set()

    async def keep_reading(self) -> None:
        """Only this task talks to Redis for readers, so a cancelled reader cannot cut a command short."""
        while True:
            await self._readable.wait()
            self._readable.clear()
            while self._reads:
                keys = [key for key, _ in islice(self._reads, _BATCH)]
                records = [b""] * len(keys)
                try:
                    if self.up:
                        records = await self.call("read", _BATCH_BYTES, *keys)
                except REDIS_FAILURES as error:
                    self.failed(error)
                for record in records:
                    if not (answer := self._reads.popleft()[1]).done():
                        answer.set_result(record)

    async def keep_following(self) -> None:
        wait_ms = max(1, int(min(self._settings.redis_timeout / 2, 1) * 1000))
        while True:
            try:
                if self.up:
                    await self.client.xread({f"{self._root}:purges": f"{self._log.seen}-0"}, 1, wait_ms)
                else:
                    # After a failover the old connections still work, but lead to a read-only replica.
                    await self.client.connection_pool.disconnect(inuse_connections=False)
                await self._catch_up()
            except REDIS_FAILURES as error:
                self.failed(error)
                await asyncio.sleep(RETRY_SECONDS)

    async def hear_purges(self) -> bool:
        """Apply every purge that Redis has by now, and say whether that could be done."""
        try:
            if self.up:
                await self._catch_up()
        except REDIS_FAILURES as error:
            self.failed(error)
        return self.up

    async def _catch_up(self) -> None:
        async with self._following:
            back = not self.up and bool(self._log.life)
            while True:
                life, last, used, full, logged, advances = await self.call(
                    "follow", secrets.token_hex(8), self._log.seen, self._advances_read
                )
                self._log.follow(life, last, logged)
                if advances is not None:
                    self._advances_read = len(advances)
                    for advance in unpacked(advances):
                        self._on_advance(advance)
                if self._log.seen >= last:
                    break
        if back:
            log.warning("Redis at %s is back", self._address)
        if back or self._log.unsent or used > self._settings.redis_bytes:
            self._writable.set()
        if full and monotonic() - self._warned_full > _WARNING_SECONDS:
            self._warned_full = monotonic()
            log.warning(
                "Redis at %s is full, so this edge gives up its oldest entries there: "
                "raise maxmemory or lower redis_bytes",
                self._address,
            )
        self._counters.redis_up, self._counters.redis_bytes = True, used

    def failed(self, error: Exception) -> None:
        if self.up:
            log.warning("going on without Redis at %s: %s", self._address, error)
        self._counters.redis_up = False
        self._counters.redis_errors += 1

    async def call(self, operation: str, *arguments: bytes | str | float) -> Any:
        keep = int(self._settings.redis_keep)
        return await self._script(args=[operation, self._root, self.space, keep, *arguments])

    async def close(self) -> None:
        with suppress(*REDIS_FAILURES):
            await self.client.aclose()


class NoRedis(RedisTier):
    """For an edge that keeps its copies in memory alone: it finds nothing, and there is nobody to tell."""

    @property
    def up(self) -> bool:
        return True

    async def _rest(self) -> None:
        pass

    open = keep_reading = keep_writing = keep_following = _catch_up = _rest

    async def read(self, key: bytes) -> None:
        return None

    def write(self, key: bytes, entry: Entry | None) -> None:
        pass

    def announce(self, purge: Purge) -> None:
        pass

    def record(self, advance: Advance) -> None:
        pass
