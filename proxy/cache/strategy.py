"""What the one request path leaves open, by job. A real origin and a plan each fill all three."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.profiles.decisions import Fetched, Windows
from freshcdn._proxy.profiles.profile import Profile
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.watch import PurgeWatch
from freshcdn._proxy.upstream.client import Answer


class Holdings(ABC):
    """Which copies the edge holds, and until when. `base` is the key that a profile gives, before Vary."""

    learns = False
    """Whether `on_request` has anyone to tell."""
    touch: Callable[[bytes, float], None]
    """Notes that the copy with a key was served, at a time."""

    @abstractmethod
    def on_request(self, key: bytes, now: float) -> None:
        """Tell the learner of a request, once."""

    @abstractmethod
    def find(self, base: bytes, fields: Fields, now: float) -> tuple[bytes, Entry | None]:
        """A request's key, as far as memory knows, and what memory holds that the request may see."""

    @abstractmethod
    async def load(self, transaction: Transaction, watch: PurgeWatch) -> tuple[bytes, Entry | None]:
        """The same, from Redis too."""

    @abstractmethod
    def lifetime(self, entry: Entry, now: float) -> float:
        """The age at which a copy is stale."""

    @abstractmethod
    def windows(self, request: Request, key: bytes, entry: Entry) -> Windows:
        """For how long after that it is still served."""

    def place(self, transaction: Transaction, entry: Entry, fields: Fields) -> bytes:
        """The key for a response that is to be kept. This sets its `vary`."""
        return transaction.base

    def key(self, base: bytes, fields: Fields, vary: tuple[bytes, ...]) -> bytes:
        """Where a request finds a response that varies by these fields."""
        return base

    @abstractmethod
    def hold(
        self, transaction: Transaction, key: bytes, entry: Entry, fetched: Fetched, lock: CacheLock
    ) -> None:
        """Take in a whole response."""

    def worth_waiting_for(self, request: Request, entry: Entry) -> bool:
        """Whether a response could answer any other request without being validated."""
        return True

    @abstractmethod
    def may_share(self, transaction: Transaction, key: bytes, entry: Entry, received: float) -> bool:
        """Whether what a fetch brought may answer this request, which waited for it."""


class Uplink(ABC):
    """The way to the upstream."""

    buffers = False
    """Whether a fetch is always finished, and its response held, before the client gets any of it."""
    lock_timeout: float | None = None
    refresh_detail = b""
    """Added to the Cache-Status of a stale hit that starts a refresh."""

    @abstractmethod
    def send(
        self, transaction: Transaction, method: bytes, target: bytes, fields: list[Pair], lock: CacheLock
    ) -> Awaitable[Answer]: ...

    def may_wait(self, transaction: Transaction, lock: CacheLock) -> bool:
        """Whether a fetch under way could bring something for this request."""
        return True

    def waited(self, transaction: Transaction, lock: CacheLock) -> bytes:
        """Field lines that tell a client how long the link kept it waiting."""
        return b""


class Strategy(NamedTuple):
    profile: Profile
    holdings: Holdings
    uplink: Uplink
