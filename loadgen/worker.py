"""One worker's part in a load: join at the origin, send its share, and report back."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import gevent
import numpy as np
from gevent.event import Event

from freshcdn._loadgen import protocol
from freshcdn._loadgen.control import Control
from freshcdn._loadgen.sender import Sender
from freshcdn._policies.runtime.timing import Probe, Timebase, clock_offset
from freshcdn.core import wire

_REPORT_SECONDS = 0.05
_ALIVE_SECONDS = 0.5
_LEAVING_SECONDS = 2
_RESYNC_SECONDS = 30


class Partition(NamedTuple):
    load: str
    index: int  # type: ignore[assignment]
    count: int  # type: ignore[assignment]


class Report(NamedTuple):
    """The requests that have ended since the last report."""

    observations: np.ndarray
    due: np.ndarray
    """When each was due, as `time.time()` counts."""
    body_bytes: list[int]
    """By outcome."""


class LoadWorker:
    def __init__(self, control: Control, share: Partition, on_report: Callable[[Report], None]) -> None:
        self._control, self._share, self._on_report = control, share, on_report
        self._anchor = time.time() - time.monotonic()
        self._offset = self._reported = 0.0
        self.stopped = False
        self._over, self._idle = Event(), Event()
        self._idle.set()

    def stop(self) -> None:
        """End early, and wait until the origin has been told, so that it scores no idle time."""
        self.stopped = True
        self._over.set()
        self._idle.wait(_LEAVING_SECONDS)

    def work(self, urls: Sequence[str], speed: float | None = None) -> None:
        self._estimate_offset()
        config = protocol.LoadConfig(
            **self._control.post(protocol.JOIN, self._share._asdict() | {"speed": speed})
        )
        sender, over = Sender(urls, config, self._timebase(config)), self._over
        self._idle.clear()
        sending = gevent.spawn(_outcome, lambda: sender.send(self._schedule()))
        sending.link(lambda _: over.set())
        synced = time.monotonic()
        try:
            while not over.wait(_REPORT_SECONDS):
                self._report(sender)
                if time.monotonic() - synced > _RESYNC_SECONDS:
                    self._estimate_offset()
                    sender.timebase, synced = self._timebase(config), time.monotonic()
            sending.kill()
            if isinstance(sending.value, Exception):
                raise sending.value
            self._report(sender)
            farewell = {"clock_offset": self._offset, "stopped": self.stopped}
            self._control.post(self._path(protocol.DONE), farewell)
        finally:
            sending.kill()
            sender.close()
            self._idle.set()

    def _path(self, route: str) -> str:
        return route.format(**self._share._asdict())

    def _estimate_offset(self) -> None:
        probes = []
        for _ in range(12):
            sent = self._anchor + time.monotonic()
            probes.append(Probe(sent, self._control.get(wire.CLOCK)["now"], self._anchor + time.monotonic()))
        self._offset = clock_offset(probes)

    def _timebase(self, config: protocol.LoadConfig) -> Timebase:
        return Timebase(config.epoch - self._offset - self._anchor, config.speed)

    def _schedule(self) -> Iterator[np.ndarray]:
        """Each chunk is fetched while the one before is being sent."""

        def fetch() -> bytes:
            return self._control.exchange("POST", self._path(protocol.NEXT))

        content: object = fetch()
        while content:
            if isinstance(content, Exception):
                raise content
            assert isinstance(content, bytes)
            coming = gevent.spawn(_outcome, fetch)
            yield np.frombuffer(content, protocol.SCHEDULE)
            content = coming.get()

    def _report(self, sender: Sender) -> None:
        observations, body_bytes = sender.collect(), sender.collect_body_bytes()
        if len(observations) or time.monotonic() - self._reported > _ALIVE_SECONDS:
            self._reported = time.monotonic()
            self._control.exchange("POST", self._path(protocol.OBSERVED), observations.tobytes())
        if len(observations):
            due = self._anchor + sender.timebase.zero + observations["due"] / sender.timebase.speed
            self._on_report(Report(observations, due, body_bytes))


def _outcome(work: Callable[[], object]) -> object:
    """The result or the exception, since gevent prints a traceback for a greenlet that raises."""
    try:
        return work()
    except Exception as error:
        return error
