"""The one way in for purges, whichever of the admin port's APIs they come through."""

import asyncio
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from string import punctuation
from time import monotonic
from typing import TYPE_CHECKING
from urllib.parse import quote

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.request import Refusal, origin_form
from freshcdn._proxy.server.worker import Worker
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.keys import EVERYTHING, Purge
from freshcdn.core.errors import InputError

if TYPE_CHECKING:
    from freshcdn._proxy.profiles.engine.vendor import VendorProfile

__all__ = ["EVERYTHING", "Purger", "Receipt", "by_host", "by_prefix", "by_tag", "by_url", "spelt"]

_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_ESCAPE = re.compile(rb"%[\da-fA-F]{2}")
_LEFT_BY_BROWSERS = "!$%&'()*+,/:;=?@[\\]^|"
_LAST_SECONDS = 5
"""How long a stopping edge gives its delayed purges. A worker that has died would never answer."""


def _encoded(url: str) -> bytes:
    return b"" if _CONTROL.search(url) else quote(url.partition("#")[0], safe=punctuation).encode()


def spelt(url: str, name: str = "url") -> bytes:
    """The target that a client would send for a path or a URL: /café is /caf%C3%A9."""
    try:
        return origin_form(b"GET", _encoded(url))
    except Refusal:
        raise InputError(f"{name} must be a path or an http(s) URL, percent-encoded as a parameter") from None


def _spellings(purge: Purge) -> list[Purge]:
    """Keys keep a client's spelling. A browser escapes more than curl, which writes hex in lower case."""
    if purge.key:
        return [purge]
    path, mark, query = purge.target.partition(b"?")
    by_browser = quote(path, _LEFT_BY_BROWSERS) + quote(mark + query, _LEFT_BY_BROWSERS.replace("'", "`{}"))
    targets = [purge.target]
    for target in (purge.target, by_browser.encode()):
        targets += (
            _ESCAPE.sub(lambda found: found[0].upper(), target),
            _ESCAPE.sub(lambda found: found[0].lower(), target),
        )
    return [purge._replace(target=target) for target in dict.fromkeys(targets)]


def _name(text: str, kind: str) -> bytes:
    if not text or _CONTROL.search(text):
        raise InputError(f"a {kind} must be some text with no control characters")
    return text.encode().lower()


def by_url(url: str, host: str | None = None, profile: "VendorProfile | None" = None) -> Purge:
    """Every variant of a URL, as the profile's keys have it. Only `host` narrows it to one host."""
    target = profile.keyed_target(spelt(url)) if profile else spelt(url)
    return Purge(target, host=_name(host, "host") if host else b"")


def by_prefix(path: str, host: str | None = None) -> Purge:
    return Purge(spelt(path, "prefix"), by_prefix=True, host=_name(host, "host") if host else b"")


def by_host(host: str) -> Purge:
    return EVERYTHING._replace(host=_name(host, "host"))


def by_tag(tag: str) -> Purge:
    return EVERYTHING._replace(tag=_name(tag, "tag"))


@dataclass
class Receipt:
    """Of a delayed purge, it is filled in when the purge takes effect."""

    done: bool = False
    copies: int = 0
    """How many of this edge's responses it took. One that is in several workers and in Redis counts once."""
    delivered: bool = False
    """Whether Redis has it, for the other edges."""


class Purger:
    def __init__(self, settings: EdgeSettings, workers: Sequence[Worker]) -> None:
        self.delay = settings.purge_delay
        self.advanced = 0.0
        self._workers = workers
        self._delayed: set[asyncio.Task[None]] = set()
        self._closing = asyncio.Event()

    def now(self) -> float:
        """The clock of the vendors' rate limits, which /advance moves on too."""
        return monotonic() + self.advanced

    async def purge(
        self, purges: Sequence[Purge], soft: bool = False, refetch: bool = False, asked: Fields | None = None
    ) -> Receipt:
        """Returns once every worker has applied them or, with a `purge_delay`, at once."""
        purges, receipt = [each._replace(soft=soft, refetch=refetch) for each in purges], Receipt()
        if self.delay:
            task = asyncio.create_task(self._spread_later(purges, asked, receipt))
            self._delayed.add(task)
            task.add_done_callback(self._delayed.discard)
        else:
            await self._spread(purges, asked, receipt)
        return receipt

    async def _spread_later(self, purges: Sequence[Purge], asked: Fields | None, receipt: Receipt) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._closing.wait(), self.delay)
        await self._spread(purges, asked, receipt)

    async def _spread(self, purges: Sequence[Purge], asked: Fields | None, receipt: Receipt) -> None:
        first, *others = self._workers
        keys: set[bytes] = set()
        delivered = True
        for purge in chain.from_iterable(map(_spellings, purges)):
            keys.update(*await asyncio.gather(*(worker.covered(purge) for worker in self._workers)))
            in_redis, delivered = await first.purge(purge, asked)
            asked = None  # a URL that is not held is fetched in one spelling
            keys |= in_redis
            # Redis tells them too, but this way they have forgotten by the time we answer, Redis or not.
            await asyncio.gather(*(worker.hear(purge, delivered) for worker in others))
        receipt.done, receipt.copies, receipt.delivered = True, len(keys), delivered

    async def close(self) -> None:
        """A purge that was accepted takes effect now, or Redis would keep what it covers."""
        self._closing.set()
        if self._delayed:
            await asyncio.wait(self._delayed, timeout=_LAST_SECONDS)
