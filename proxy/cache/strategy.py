"""What the one request path leaves open: keys, lifetimes, admission and the link to the upstream."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable
from math import inf

from freshcdn._proxy.cache.locks import CacheLock
from freshcdn._proxy.cache.transaction import Transaction
from freshcdn._proxy.http.fields import Fields, Pair
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.lease import Lease
from freshcdn._proxy.upstream.client import Answer


class Strategy(ABC):
    """`HttpStrategy` goes by a real origin's fields, and `PlanStrategy` by a plan. Times are the wall's."""

    learns = False
    """Whether `on_request` has anyone to tell."""
    buffers = False
    """Whether a fetch is always finished, and its response admitted, before the client gets any of it."""
    max_bytes: float = inf
    """The largest body to store."""
    lock_timeout: float | None = None
    refresh_note = b""
    """Added to the Cache-Status of a stale hit that starts a refresh."""

    # Keys

    @abstractmethod
    def key(self, target: bytes, fields: Fields, vary: tuple[bytes, ...] = ()) -> bytes:
        """Where the response to a request is stored, if it varies by these fields."""

    @abstractmethod
    def lookup(self, target: bytes, fields: Fields) -> tuple[bytes, Entry | None]:
        """A request's key, as far as memory knows, and what memory holds that the request may see."""

    @abstractmethod
    async def load(self, transaction: Transaction, lease: Lease) -> tuple[bytes, Entry | None]:
        """The same, from Redis too."""

    @abstractmethod
    def on_request(self, key: bytes, now: float) -> None:
        """Tell the learner of a request, once."""

    @abstractmethod
    def touch(self, key: bytes) -> None:
        """Note that a stored response was served."""

    # Lifetimes

    @abstractmethod
    def lifetime(self, entry: Entry, now: float) -> float:
        """The age at which an entry is stale."""

    @abstractmethod
    def stale_while_revalidate(self, key: bytes, entry: Entry) -> float:
        """For how long after that it is still served while it is refreshed."""

    # Admission

    def is_personal(self, fields: Fields) -> bool:
        """Whether a request says who its user is."""
        return False

    @abstractmethod
    def storable(self, transaction: Transaction, status: int, fields: Fields) -> bool: ...

    @abstractmethod
    def admit(
        self, transaction: Transaction, key: bytes, entry: Entry, fields: Fields, lock: CacheLock
    ) -> bool:
        """Give a storable response its lifetime and its place. False makes its key a hit-for-miss."""

    def may_wait(self, transaction: Transaction, lock: CacheLock) -> bool:
        """Whether a fetch under way could bring something for this request."""
        return True

    @abstractmethod
    def may_share(self, transaction: Transaction, entry: Entry, now: float) -> bool:
        """Whether what a fetch brought may answer a request that waited for it."""

    # The link

    @abstractmethod
    def send(self, transaction: Transaction, fields: list[Pair], lock: CacheLock) -> Awaitable[Answer]:
        """Take a request to the upstream."""

    def waited(self, transaction: Transaction, lock: CacheLock) -> bytes:
        """Field lines that tell a client how long the link kept it waiting."""
        return b""
