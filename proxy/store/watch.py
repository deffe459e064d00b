"""Keeps a response that was asked for before a purge from being stored after it."""

from math import inf

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.forwarding import OF_THE_CLIENT, SITE, is_forwarding
from freshcdn._proxy.http.privacy import CREDENTIALS
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import Purge

_MAX_TAGS = 1000
"""Purged tags that one watch remembers. A stream can hold its watch for hours."""


class PurgeWatch:
    """Held while a target is fetched or read. A purge meanwhile voids it, and the result is not kept."""

    __slots__ = ("_asked", "_lowest_order", "_open", "_purged_tags", "_target", "refetch", "valid")

    def __init__(
        self, target: bytes, asked: Fields | None, open_watches: dict[bytes, set["PurgeWatch"]]
    ) -> None:
        self.valid = True
        self.refetch = False
        """Whether a purge that may cover the response asked for a new one."""
        self._target, self._asked, self._open = target, asked, open_watches
        self._purged_tags: tuple[bytes, ...] = ()
        self._lowest_order = -inf

    def __enter__(self) -> "PurgeWatch":
        self._open.setdefault(self._target, set()).add(self)
        return self

    def __exit__(self, *_: object) -> None:
        watches = self._open[self._target]
        watches.remove(self)
        if not watches:
            del self._open[self._target]

    def overtake(self, purge: Purge) -> None:
        """Whether a purge by tag covers the response is known only once that has come."""
        if purge.supersedes:
            self._lowest_order = max(self._lowest_order, purge.before)
        elif purge.tag and len(self._purged_tags) < _MAX_TAGS:
            self._purged_tags += (purge.tag,)
        elif purge.covers_target(self._target):
            self.valid = False
        else:
            return
        self.refetch |= purge.refetch

    def spares(self, entry: Entry) -> bool:
        """Whether no purge since the watch began covers this response."""
        return self.valid and entry.order >= self._lowest_order and entry.tags.isdisjoint(self._purged_tags)

    def mark(self, entry: Entry) -> None:
        """Note what selects the entry. A visitor's credentials are never kept to be sent again."""
        asked = self._asked
        if (
            asked is None
            or entry.is_marker
            or any(name in asked for name in CREDENTIALS.intersection(entry.vary))
        ):
            return
        names = entry.vary
        if SITE in asked:
            of_the_site = (name for name in asked if is_forwarding(name) and name not in OF_THE_CLIENT)
            names = tuple({SITE, b"host", *of_the_site, *names})
        entry.select_by([(name, asked[name]) for name in names if name in asked])
