"""The lifetimes that the operator's policy learns for a real origin's URLs."""

from collections import OrderedDict
from collections.abc import Callable
from hashlib import blake2b
from itertools import islice
from math import isfinite
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._proxy.http.dates import LONGEST
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.freshness import unchanged_for
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.keys import target_of
from freshcdn.core import wire

T = TypeVar("T")

_VERSION = wire.VERSION.lower().encode()


class _Receipt(NamedTuple):
    time: float
    validator: bytes
    version: int | None


class GuardedLearner:
    """A learner whose exceptions end the edge, wherever they are raised. Its policy cannot go on."""

    def __init__(self, learner: Learner, fail: Callable[[BaseException], None]) -> None:
        self._learner, self._fail = learner, fail

    def on_request(self, key: int | str, now: float) -> None:
        self._call(self._learner.on_request, key, now)

    def on_last_modified(self, key: int | str, now: float, unchanged_for: float) -> None:
        self._call(self._learner.on_last_modified, key, now, unchanged_for)

    def on_fetch(self, key: int | str, now: float, fetch: Fetch) -> float:
        hold_time = self._call(lambda: float(self._learner.on_fetch(key, now, fetch)))
        return hold_time if hold_time and hold_time > 0 else 0.0

    def forget(self, key: str) -> None:
        self._call(self._learner.forget, key)

    def describe(self, key: int | str, now: float) -> dict[str, Any]:
        """What JSON can hold of the learner's figures, and the max-age that they recommend."""
        known = self._call(self._learner.describe, key, now) or {}
        hold_time = known.get("hold_time", -1)
        figures = {name: float(value) if isfinite(value) else None for name, value in known.items()}
        return {**figures, "max_age": round(min(hold_time, LONGEST)) if hold_time >= 0 else None}

    def _call(self, hook: Callable[..., T], *arguments: object) -> T | None:
        try:
            return hook(*arguments)
        except Exception as error:
            self._fail(error)
            return None


class Lifetimes:
    """The learner sees each variant as an object of its own, and seconds since the edge started."""

    def __init__(self, settings: EdgeSettings, learner: GuardedLearner | None) -> None:
        self.learner = learner
        self._settings = settings
        self._started = monotonic()
        self._weight = 0
        self._known: OrderedDict[bytes, _Receipt | None] = OrderedDict()

    def on_request(self, key: bytes) -> None:
        if self.learner:
            self._keep(key, self.learner)
            self.learner.on_request(_name(key), monotonic() - self._started)

    def _keep(self, key: bytes, learner: GuardedLearner) -> None:
        if key in self._known:
            self._known.move_to_end(key)
        else:
            self._known[key] = None
            self._weight += _weight(key)
            while self._weight > self._settings.learnt_urls and len(self._known) > 1:
                oldest = self._known.popitem(last=False)[0]
                self._weight -= _weight(oldest)
                learner.forget(_name(oldest))

    def learn(self, key: bytes, fields: Fields, body: bytes, now: float) -> float:
        """Tell the learner of a storable response, which has arrived or been confirmed. Gives its choice."""
        learner = self.learner
        assert learner
        self._keep(key, learner)
        validator = blake2b(fields.get(b"etag") or fields.get(b"last-modified") or body, digest_size=8)
        before = self._known[key]
        self._known[key] = after = _Receipt(
            monotonic() - self._started, validator.digest(), version_of(fields)
        )
        fetch = Fetch()
        if before:
            jump = None if before.version is None or after.version is None else after.version - before.version
            changed = before.validator != after.validator
            fetch = Fetch(after.time - before.time, changed, None if jump is None or jump < 0 else jump)
        if (seconds := unchanged_for(fields, now)) is not None:
            # Both dates are cut to whole seconds, so equal ones are up to a second apart.
            learner.on_last_modified(_name(key), after.time, seconds or 0.5)
        return learner.on_fetch(_name(key), after.time, fetch)

    def learnt(self, prefix: bytes, limit: int) -> list[dict[str, Any]]:
        """The most recently requested URLs that have been fetched."""
        if self.learner is None:
            return []
        now = monotonic() - self._started
        keys = (key for key, receipt in reversed(self._known.items()) if receipt and key.startswith(prefix))
        return [
            {
                "url": _text(target_of(key)),
                "variant": _text(key.partition(b"\n")[2]) or None,
                **self.learner.describe(_name(key), now),
            }
            for key in islice(keys, limit)
        ]


def version_of(fields: Fields) -> int | None:
    """The version number that the emulated origin states."""
    value = fields.get(_VERSION, b"")
    return int(value) if value.isdigit() and len(value) < 19 else None


def _weight(key: bytes) -> int:
    """A long URL counts as several, so that the limit on URLs is one on memory too."""
    return 1 + len(key) // 512


def _name(key: bytes) -> str:
    return _text(key).replace("\n", " ")


def _text(key: bytes) -> str:
    return key.decode(errors="backslashreplace")
