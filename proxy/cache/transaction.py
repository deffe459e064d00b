"""One request on its way through the cache."""

from dataclasses import dataclass

from freshcdn._proxy.cache.reply import Reply
from freshcdn._proxy.http.directives import RequestDirectives
from freshcdn._proxy.http.request import Request
from freshcdn._proxy.store.entry import Entry


@dataclass(slots=True)
class Transaction:
    request: Request
    directives: RequestDirectives
    reply: Reply
    personal: bool
    """Whether the request says who its user is, as with a session cookie."""
    key: bytes = b""
    """As far as it is known: a response's Vary can lead on to a variant."""
    stored: Entry | None = None
    """What the latest lookup found, fresh or not."""
