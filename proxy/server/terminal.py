"""A short line for each request, for someone who is watching.

The lines come from the workers' recent requests, so a slow or stopped terminal holds up no client.
"""

import asyncio
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from threading import Thread
from typing import TextIO

from freshcdn._proxy.server.recent import Row
from freshcdn._proxy.server.worker import Worker

_TURN_SECONDS = 0.1
_LINES_A_TURN = 200
_URL_COLUMNS = 80
_SECRET = re.compile(
    r"(?i)([?&][^=&?]{0,40}(?:auth|code|cred|jwt|key|pass|secret|sess|sid|sig|token)[^=&?]{0,40}=)[^&]*"
)
"""A parameter that looks like a credential. A terminal is often shared, or pasted."""
_COLOURS = {"hit": 32, "redis_hit": 32, "collapsed": 32, "stale": 33, "pass": 35, "error": 31, "refused": 31}


async def keep_printing(workers: Sequence[Worker], terminal: TextIO) -> None:
    seen = [0] * len(workers)
    coloured = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    writing: Thread | None = None
    while True:
        await asyncio.sleep(_TURN_SECONDS)
        if writing and writing.is_alive():
            continue
        rows, skipped = [], 0
        for place, worker in enumerate(workers):
            total, new = await worker.finished_after(seen[place], _LINES_A_TURN)
            rows += new
            skipped += total - seen[place] - len(new)
            seen[place] = total
        lines = [line(row, coloured) for row in sorted(rows, key=lambda row: row["time"])]
        if text := f"({skipped:,} more requests, too many to show)\n" * bool(skipped) + "".join(lines):
            writing = Thread(target=_write, args=(terminal.fileno(), text.encode()), daemon=True)
            writing.start()


def _write(descriptor: int, data: bytes) -> None:
    with suppress(OSError):
        while data:
            data = data[os.write(descriptor, data) :]


def line(row: Row, coloured: bool = False) -> str:
    url = _SECRET.sub(r"\1…", row["url"])
    url = url if len(url) <= _URL_COLUMNS else url[: _URL_COLUMNS - 1] + "…"
    said = [] if row["reason"] == "fresh" else [row["why"]]
    if row["stored"] and row["ttl"] is not None and row["ttl"] > 0:
        said.append(f"fresh for {row['ttl']:,.0f} s")
    rest = f"{row['status']} {row['method']} {url}  {'; '.join(said)}".rstrip()
    rest = "".join(each if each.isprintable() else "?" for each in rest)
    outcome = f"{row['outcome']:11}"
    if coloured:
        outcome = f"\x1b[{_COLOURS.get(row['outcome'], 36)}m{outcome}\x1b[0m"
    return f"{time.strftime('%H:%M:%S', time.localtime(row['time']))} {outcome} {rest}\n"
