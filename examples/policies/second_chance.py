"""An eviction plug-in. Try it with: freshcdn simulate examples/policies/eviction.toml"""

from collections import OrderedDict

import freshcdn


class SecondChance(freshcdn.Eviction):
    """First in, first out, but an object that was used goes round once more (CLOCK)."""

    def __init__(self, room: int) -> None:
        super().__init__(room)
        self.used: OrderedDict[int, bool] = OrderedDict()

    def on_insert(self, key: int, size: int, now: float) -> None:
        self.used[key] = False

    def on_hit(self, key: int, now: float) -> None:
        self.used[key] = True

    def victim(self, now: float) -> int:
        while self.used[key := next(iter(self.used))]:
            self.used[key] = False
            self.used.move_to_end(key)
        return key

    def on_remove(self, key: int) -> None:
        del self.used[key]
