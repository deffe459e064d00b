"""The numbered log in Redis that carries purges between workers and edges."""

import logging
import secrets
from collections import deque
from collections.abc import Awaitable, Callable
from itertools import accumulate, chain
from math import inf
from time import time
from typing import Any

from freshcdn._proxy.counters import Counters, Repair
from freshcdn._proxy.store.keys import EVERYTHING, Purge

log = logging.getLogger("freshcdn.edge")

_MAX_UNSENT = 1000
_MAX_SUPERSEDED = 50_000


class PurgeLog:
    """One worker's place in the log, and the purges that it has yet to add."""

    def __init__(
        self,
        call: Callable[..., Awaitable[Any]],
        space: str,
        counters: Counters,
        on_purge: Callable[[Purge], None],
    ) -> None:
        self._space = space.encode()
        self.sender = secrets.token_hex(8).encode()
        self.life = b""
        """Differs for each log that Redis has had."""
        self.seen = -1
        """The number of the last purge applied."""
        self.unsent: deque[Purge] = deque()
        self.superseded: dict[bytes, Purge] = {}
        """By key. Any visitor's reload makes one, so they wait apart, where they can crowd out no purge."""
        self.taken: dict[Purge, set[bytes]] = {}
        """For a purge that is put here, gathers the keys of the responses that it takes in Redis."""
        self._last_fields: list[bytes] | None = None
        self._call, self._counters, self._on_purge = call, counters, on_purge

    def add(self, purge: Purge) -> None:
        if purge.supersedes:
            held = self.superseded.get(purge.key)
            self.superseded[purge.key] = held if held and held.before > purge.before else purge
            if len(self.superseded) > _MAX_SUPERSEDED:
                self.superseded = {b"": EVERYTHING._replace(before=time())}
            return
        self.unsent.append(purge)
        if len(self.unsent) > _MAX_UNSENT:
            # The first may be on its way.
            self.unsent = deque([self.unsent[0], EVERYTHING])

    def waiting(self, key: bytes) -> list[Purge]:
        """Those that Redis has yet to hear of, and that may cover a key."""
        if not self.superseded:
            return list(self.unsent)
        above = b"", *accumulate(key.split(b"\n"), lambda start, part: start + b"\n" + part)
        return [*self.unsent, *filter(None, map(self.superseded.get, above))]

    async def send_next(self) -> None:
        await self._send(self.unsent[0])
        self.unsent.popleft()

    async def send_superseded(self) -> None:
        purge = next(iter(self.superseded.values()))
        await self._send(purge)
        if (latest := self.superseded.pop(purge.key, purge)) is not purge:
            self.superseded[purge.key] = latest

    async def _send(self, purge: Purge) -> None:
        # An earlier release reads the first four by position, and purges more for what it does not know.
        fields = {
            "sender": self.sender,
            "target": purge.target,
            "prefix": int(purge.by_prefix),
            "tag": purge.tag,
            "soft": int(purge.soft),
            "refetch": int(purge.refetch),
            "name": (name := secrets.token_hex(8)),
            "host": purge.host,
            "key": purge.key,
        }
        if purge.supersedes:
            fields |= {"before": purge.before, "space": self._space}
        cursor, when = [b"", b""], time() if purge.soft else ""
        while cursor:
            keys, *cursor = await self._call("purge", name, when, *cursor, *chain(*fields.items()))
            self.taken.get(purge, set()).update(keys)

    def follow(self, life: bytes, last: int, logged: list[tuple[bytes, list[bytes]]]) -> None:
        """Apply what is new. `logged` is a page of what the log still holds, from number `seen` on."""
        numbered = {int(number.partition(b"-")[0]): fields for number, fields in logged}
        news = [fields for number, fields in numbered.items() if number > self.seen]
        if news and self.life:
            last = max(numbered)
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
        if fields[b"sender"] == self.sender or fields.get(b"space", self._space) != self._space:
            return
        by_prefix, soft, refetch = (fields.get(name) == b"1" for name in (b"prefix", b"soft", b"refetch"))
        tag, host, key = (fields.get(name, b"") for name in (b"tag", b"host", b"key"))
        before = float(fields.get(b"before", inf))
        purge = Purge(fields[b"target"], by_prefix, tag, soft, refetch, host, key, before)
        self._counters.purges += not purge.supersedes
        self._on_purge(purge)
