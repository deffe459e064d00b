"""Purges somebody else's cache after each update, as an application does when it saves a page."""

import asyncio
import heapq
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlsplit

import aiohttp
from yarl import URL

from freshcdn._origin.clock import ModelClock
from freshcdn.core.errors import InputError

if TYPE_CHECKING:  # an edge reads its job beside `PurgeStep`, and has no use for the update log
    from freshcdn._origin.updates import UpdateLog

TIMEOUT_SECONDS = 5
_AT_ONCE = 64
_NOTHING_HELD = (404, 412)
"""How Squid, Traffic Server and nginx's purge module answer when they have no copy to drop."""
_EXAMPLE = "as in 'PURGE {target}{path}'"


class PurgeStep(NamedTuple):
    """One request of a purge. Its URL may hold `{path}`."""

    method: str
    url: str

    def __str__(self) -> str:
        """Without the query, which may hold a key."""
        return f"{self.method} {self.url.partition('?')[0]}"


def purge_steps(templates: Sequence[str], targets: Sequence[str]) -> tuple[PurgeStep, ...]:
    """Each 'METHOD URL' in turn, and one with `{target}` for each target in turn."""
    bases = [(target if "://" in target else f"http://{target}").rstrip("/") for target in targets]
    steps: list[PurgeStep] = []
    for template in templates:
        words = template.split()
        if len(words) != 2 or not re.fullmatch(r"[A-Za-z_-]+", words[0]):
            raise InputError(f"--purge must be a method and a URL, {_EXAMPLE}")
        method, url = words
        if unknown := set(re.findall(r"\{[^{}]*\}", url)) - {"{target}", "{path}"}:
            raise InputError(f"--purge knows {{target}} and {{path}}, but not {min(unknown)!r}")
        urls = [url.replace("{target}", base) for base in bases] if "{target}" in url else [url]
        steps += (PurgeStep(method, _checked(each)) for each in urls)
    return tuple(steps)


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url.replace("{path}", "/"))
        named = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        named = False
    if not (named and url.isascii() and url.isprintable()):
        raise InputError(
            f"the URL in --purge must be ASCII and start with http://HOST or {{target}}, {_EXAMPLE}"
        )
    if "@" in parts.netloc:
        raise InputError("the URL in --purge must not hold a user or a password")
    return url


@dataclass(slots=True)
class SentPurge:
    """The purge that followed one update. Times are model seconds."""

    number: int
    version: int
    updated: float
    sent: float
    answered: float = math.inf
    statuses: tuple[int, ...] = ()
    failure: str | None = None


class Purger:
    """One heap holds the time of each object's next update."""

    def __init__(
        self,
        steps: Sequence[PurgeStep],
        path: str,
        objects: int,
        log: "UpdateLog",
        clock: ModelClock,
        until: float,
        report: Callable[[SentPurge], None],
    ) -> None:
        self._steps, self._path, self._until = steps, path, until
        self._log, self._clock, self._report = log, clock, report
        self._heap: list[tuple[float, int, int]] = []
        self._under_way: set[asyncio.Task[None]] = set()
        for number in range(objects):
            self._await_version(number, log.version(number, 0.0) + 1)

    def _await_version(self, number: int, version: int) -> None:
        if (due := self._log.published_at(number, version)) < self._until:
            heapq.heappush(self._heap, (due, number, version))

    async def run(self) -> None:
        await self._clock.started.wait()
        timebase, room = self._clock.start(), asyncio.Semaphore(_AT_ONCE)
        timeout, jar = aiohttp.ClientTimeout(TIMEOUT_SECONDS), aiohttp.DummyCookieJar()
        async with (
            aiohttp.ClientSession(timeout=timeout, cookie_jar=jar) as client,
            asyncio.TaskGroup() as tasks,
        ):
            while self._heap:
                if (pause := timebase.local(self._heap[0][0]) - self._clock.wall()) > 0:
                    await asyncio.sleep(max(pause, 0.001))  # the loop's timers tick in milliseconds
                    continue
                await room.acquire()
                due, number, version = heapq.heappop(self._heap)
                self._await_version(number, version + 1)
                task = tasks.create_task(
                    self._send(client, SentPurge(number, version, due, self._clock.now()))
                )
                self._under_way.add(task)
                task.add_done_callback(self._under_way.discard)
                task.add_done_callback(lambda _: room.release())

    async def settle(self) -> None:
        """Wait for the purges that are under way."""
        if self._under_way:
            await asyncio.wait(self._under_way)

    async def _send(self, client: aiohttp.ClientSession, purge: SentPurge) -> None:
        for step in self._steps:
            try:
                status = await self._ask(client, step, f"{self._path}{purge.number}")
            except (aiohttp.ClientError, OSError) as error:
                why = f"took over {TIMEOUT_SECONDS} s" if isinstance(error, TimeoutError) else "got no answer"
                purge.failure = purge.failure or f"{step} {why}"
                continue
            purge.statuses += (status,)
            if not (200 <= status < 300 or status in _NOTHING_HELD):
                purge.failure = purge.failure or f"{step} was answered with {status}"
        purge.answered = self._clock.now()
        self._report(purge)

    async def _ask(self, client: aiohttp.ClientSession, step: PurgeStep, path: str) -> int:
        async def once() -> int:
            url = URL(step.url.replace("{path}", path), encoded=True)
            async with client.request(step.method, url, allow_redirects=False) as response:
                await response.read()
                return response.status

        try:
            return await once()
        except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
            # The cache may close an idle connection just as we use it, and a purge can safely be repeated.
            return await once()
