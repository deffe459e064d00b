"""Events on disk, sorted by time, so that memory does not grow with the length of a trace."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshcdn.core.errors import RunError

RECORD = np.dtype([("time", "<i8"), ("key", "<i4"), ("write", "?")])
CHUNK = 2**16
_FAN_IN = 32

Records = NDArray[np.void]


class Spool:
    """An append-only temporary file. A pickle of it opens the same file, while the original lives."""

    def __init__(self, record: np.dtype = RECORD) -> None:
        self._record = record
        self.length = 0
        self._run_starts: list[int] = []
        self._last_time = 0
        self._descriptor, name = tempfile.mkstemp(prefix="freshcdn-trace-")
        self._name: str | None = name
        if Path(f"/proc/self/fd/{self._descriptor}").exists():
            # Other processes reach it through /proc, and not even SIGKILL leaves it behind.
            Path(name).unlink()
            self._name = None
        weakref.finalize(self, _close, self._descriptor, self._name, os.getpid())

    def __getstate__(self) -> dict[str, Any]:
        path = self._name or f"/proc/{os.getpid()}/fd/{self._descriptor}"
        status = os.fstat(self._descriptor)
        identity = status.st_ino, status.st_mtime_ns
        return {"path": path, "identity": identity, "length": self.length, "record": self._record}

    def __setstate__(self, state: dict[str, Any]) -> None:
        gone = RunError("the trace's temporary file is gone: the Trace that was pickled no longer exists")
        try:
            self._descriptor = os.open(state["path"], os.O_RDONLY | os.O_NONBLOCK)
        except OSError:
            raise gone from None
        weakref.finalize(self, _close, self._descriptor, None, os.getpid())
        status = os.fstat(self._descriptor)
        if (status.st_ino, status.st_mtime_ns) != state["identity"]:
            raise gone
        self._name = None if state["path"].startswith("/proc/") else state["path"]
        self.length, self._record = state["length"], state["record"]

    def append(self, records: Records) -> None:
        if not len(records):
            return
        if (np.diff(records["time"]) < 0).any():
            records = records.take(np.argsort(records["time"], kind="stable"))
        if not self.length or records["time"][0] < self._last_time:
            self._run_starts.append(self.length)
        self._last_time = records["time"][-1]
        self.length += len(records)
        data = memoryview(records.tobytes())
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            folder = tempfile.gettempdir()
            raise RunError(f"cannot keep the trace in {folder}: {error.strerror}; set TMPDIR") from None

    def read(self, start: int, stop: int) -> Records:
        # pread keeps no position, so any number of readers can share the descriptor.
        size = self._record.itemsize
        return np.frombuffer(os.pread(self._descriptor, (stop - start) * size, start * size), self._record)

    def chunks(self, start: int = 0, stop: int | None = None, size: int = CHUNK) -> Iterator[Records]:
        stop = self.length if stop is None else stop
        for first in range(start, stop, size):
            yield self.read(first, min(first + size, stop))

    def time_at(self, position: int) -> int:
        return int(self.read(position, position + 1)["time"][0])

    def renumbered(self, numbers: NDArray[np.int64]) -> "Spool":
        spool = Spool(self._record)
        for chunk in self.chunks():
            records = chunk.copy()
            records["key"] = numbers[records["key"]]
            spool.append(records)
        return spool

    def sorted(self) -> "Spool":
        """The same events by time, ties in the order of appending: an external merge sort."""
        spool = self
        while len(spool._run_starts) > 1:
            runs, merged = list(pairwise([*spool._run_starts, spool.length])), Spool(self._record)
            for first in range(0, len(runs), _FAN_IN):
                group = runs[first : first + _FAN_IN]
                _merge([spool.chunks(*run, max(1, 4 * CHUNK // len(group))) for run in group], merged)
            spool = merged
        return spool


def by_key(keys: NDArray[np.integer]) -> NDArray[np.int64]:
    """A stable argsort of one chunk. Sorting plain numbers is several times as fast."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & (2**32 - 1)


def _merge(runs: list[Iterator[Records]], into: Spool) -> None:
    heads = {run: next(chunks) for run, chunks in enumerate(runs)}
    while heads:
        # Nothing unread can come before the earliest of the heads' last events.
        limit, limiting_run = min((head["time"][-1], run) for run, head in heads.items())
        ready = []
        for run, head in list(heads.items()):
            if head["time"][0] > limit:
                continue
            count = np.searchsorted(head["time"], limit, "right" if run <= limiting_run else "left")
            ready.append(head[:count])
            rest = head[count:] if count < len(head) else next(runs[run], None)
            if rest is None:
                del heads[run]
            else:
                heads[run] = rest
        into.append(np.concatenate(ready))


def _close(descriptor: int, name: str | None, owner: int) -> None:
    os.close(descriptor)
    if name and os.getpid() == owner:
        Path(name).unlink(missing_ok=True)
