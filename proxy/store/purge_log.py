"""The numbered log in Redis that carries purges between workers and edges."""

import logging
import secrets
from collections import deque
from collections.abc import Awaitable, Callable
from time import time
from typing import Any

from freshcdn._proxy.counters import Counters, Repair
from freshcdn._proxy.store.keys import EVERYTHING, Purge

log = logging.getLogger("freshcdn.edge")

_MAX_UNSENT = 1000


class PurgeLog:
    """One worker's place in the log, and the purges that it has yet to add."""

    def __init__(
        self, call: Callable[..., Awaitable[Any]], counters: Counters, on_purge: Callable[[Purge], None]
    ) -> None:
        self.sender = secrets.token_hex(8).encode()
        self.life = b""
        """Differs for each log that Redis has had."""
        self.seen = -1
        """The number of the last purge applied."""
        self.unsent: deque[Purge] = deque()
        self._last_fields: list[bytes] | None = None
        self._call, self._counters, self._on_purge = call, counters, on_purge

    def add(self, purge: Purge) -> None:
        self.unsent.append(purge)
        if len(self.unsent) > _MAX_UNSENT:
            # The first may be on its way.
            self.unsent = deque([self.unsent[0], EVERYTHING])

    async def send_next(self) -> None:
        purge = self.unsent[0]
        what = purge.target, int(purge.by_prefix), purge.tag, time() if purge.soft else "", int(purge.refetch)
        cursor = [b"", b""]
        while cursor:
            cursor = await self._call("purge", secrets.token_hex(8), self.sender, *what, *cursor)
        self.unsent.popleft()

    def follow(self, life: bytes, last: int, logged: list[tuple[bytes, list[bytes]]]) -> None:
        """Apply what is new. `logged` is what the log still holds, from number `seen` to number `last`."""
        numbered = {int(number.partition(b"-")[0]): fields for number, fields in logged}
        news = [fields for number, fields in numbered.items() if number > self.seen]
        ours, theirs = self._last_fields, numbered.get(self.seen)
        # A replica that was behind, or a snapshot, has purged entries again and gives their numbers out anew.
        went_back = life == self.life and (last < self.seen or bool(ours and theirs and ours != theirs))
        if went_back or (self.life and (life != self.life or last != self.seen + len(news))):
            log.warning("the purge log in Redis has a gap, so every copy in memory is dropped")
            self._counters.repairs[Repair.PURGES_MISSED] += 1
            self._on_purge(EVERYTHING)
            if went_back:
                self.add(EVERYTHING)
        elif self.life:
            for fields in news:
                self._apply(dict(zip(fields[::2], fields[1::2], strict=True)))
        self.life, self.seen, self._last_fields = life, last, numbered.get(last)

    def _apply(self, fields: dict[bytes, bytes]) -> None:
        if fields[b"sender"] != self.sender:
            by_prefix, soft, refetch = (fields.get(name) == b"1" for name in (b"prefix", b"soft", b"refetch"))
            self._counters.purges += 1
            self._on_purge(Purge(fields[b"target"], by_prefix, fields.get(b"tag", b""), soft, refetch))
