"""The interface that built-in eviction algorithms and plug-ins share."""

from freshcdn.core.compiled import use_compiled


class Eviction:
    """Chooses what leaves one full cache. `on_insert`, `on_remove` and `victim` are all that it needs.

    A key is a whole number that stands for an object. Sizes are in the unit of `room`: bytes where those
    are limited, or else 1 for each object. `now` is in seconds, from any start.
    """

    room: int

    def __init__(self, room: int) -> None:
        self.room = room

    def admit(self, key: int, size: int, now: float, full: bool) -> bool:
        """Whether to store an object that was just fetched. If `full`, others must then leave for it."""
        return True

    def on_insert(self, key: int, size: int, now: float) -> None:
        """An object takes its place."""
        raise NotImplementedError(f"{type(self).__name__} needs an on_insert method")

    def on_store(self, key: int, now: float, expires: float) -> None:
        """After `on_insert`, and after each refresh: the copy may be served until `expires`."""

    def on_hit(self, key: int, now: float) -> None:
        """A request has used an object that already had its place."""

    def victim(self, now: float) -> int:
        """The held key that must leave next. `on_remove` follows."""
        raise NotImplementedError(f"{type(self).__name__} needs a victim method")

    def on_remove(self, key: int) -> None:
        """An object leaves, as a victim or because it has expired or been purged."""
        raise NotImplementedError(f"{type(self).__name__} needs an on_remove method")

    def reserve(self, keys: int) -> None:
        """Keys from now on are below this number, which never falls. It suits state in arrays."""

    def forget(self, key: int) -> None:
        """Drop any history of a key that is not held. It will stand for another object."""


use_compiled(globals())
