"""Whether the edge's memory and file descriptors stay flat under a long mix of traffic.

The mix: hits, endless new URLs, copies that expire, uncacheable responses, unsafe methods, purges,
connections that come and go, and clients that hang up early or send nonsense.
"""

import argparse
import asyncio
import random
import sys
import time
from collections import Counter
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
import uvloop

from benchmarks.support import edge_peers
from benchmarks.support.edge_processes import Edge, edge, fetch

MIB = 2**20
CLIENTS = 32
# Small bounds fill in the first seconds, so that what grows after them is a leak.
OPTIONS = ["--policy", "adaptive", "--set", "learnt_urls=5000"]
OPTIONS += ["--set", f"memory_bytes={16 * MIB}", "--set", f"redis_bytes={32 * MIB}"]
MAX_GROWTH = 0.05
MIX = {
    ("GET /small/hot{few}", "", 200): 60,
    ("GET /small/new{unique}", "", 200): 15,
    ("GET /brief/{few}", "", 200): 10,
    ("GET /private/{unique}", "", 200): 8,
    ("GET /large/{few}", "Range: bytes=0-99\r\n", 206): 3,
    ("GET /small/hot{few}", "Cache-Control: no-cache\r\n", 200): 3,
    ("DELETE /small/hot{few}", "", 405): 1,
}
FAREWELLS = [
    b"",
    b"GET /huge/ HTTP/1.1\r\nHost: edge\r\n\r\n",
    b"GET /small/ HTTP/1.1\r\nHo",
    b"nonsense\r\n\r\n",
]
_unique = count()


async def client(port: int, rng: random.Random, tally: Counter[str], until: float) -> None:
    while time.monotonic() < until:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for line, fields, status in rng.choices(list(MIX), list(MIX.values()), k=rng.randint(1, 100)):
            line = line.format(few=rng.randrange(50), unique=next(_unique))
            writer.write(f"{line} HTTP/1.1\r\nHost: edge\r\n{fields}\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(head.partition(b"Content-Length: ")[2].split()[0]))
            tally["requests"] += 1
            tally["errors"] += int(head[9:12]) != status
        writer.write(rng.choice(FAREWELLS))
        writer.close()


async def purge(cache: Edge, rng: random.Random, until: float) -> None:
    while time.monotonic() < until:
        query = f"url=/small/hot{rng.randrange(50)}" if rng.random() < 0.9 else "prefix=/brief/"
        await asyncio.to_thread(fetch, f"{cache.admin}/purge?{query}", "POST")
        await asyncio.to_thread(fetch, f"{cache.admin}/metrics")
        await asyncio.sleep(0.1)


async def soak(cache: Edge, seconds: float) -> bool:
    process, tally, until = psutil.Process(cache.server.pid), Counter[str](), time.monotonic() + seconds
    clients = (client(cache.server.port, random.Random(seed), tally, until) for seed in range(CLIENTS))
    traffic = asyncio.gather(purge(cache, random.Random(0), until), *clients)
    print(f"{'seconds':>8}{'requests':>12}{'MiB':>8}{'descriptors':>13}")
    tenths = []
    for tenth in range(1, 11):
        samples = []
        for _ in range(10):
            await asyncio.sleep(seconds / 101)
            samples.append((process.memory_info().rss / MIB, process.num_fds()))
        memory, descriptors = (median(column) for column in zip(*samples, strict=True))
        tenths.append((memory, descriptors))
        print(
            f"{seconds * tenth / 10:8.0f}{tally['requests']:12,}{memory:8.1f}{descriptors:13.0f}", flush=True
        )
    await traffic
    (memory, descriptors), (last_memory, last_descriptors) = tenths[3], tenths[-1]
    growth = last_memory / memory - 1
    print(f"from the fourth row to the last: memory {growth:+.1%} (limit {MAX_GROWTH:.0%}), ", end="")
    print(f"descriptors {last_descriptors - descriptors:+.0f} (limit {CLIENTS}); {tally['errors']} errors")
    return growth < MAX_GROWTH and last_descriptors - descriptors < CLIENTS and not tally["errors"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    seconds = parser.parse_args().minutes * 60
    with (
        TemporaryDirectory() as folder,
        edge_peers.origin(Path(folder)) as origin,
        edge(origin, Path(folder), *OPTIONS) as cache,
    ):
        return 0 if uvloop.run(soak(cache, seconds)) else 1


if __name__ == "__main__":
    sys.exit(main())
