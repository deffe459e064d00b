"""The edge's peak memory while 1 GiB passes to a client that reads more slowly than the origin sends."""

import socket
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.support import edge_peers
from benchmarks.support.edge_processes import edge

MIB = 2**20
LIMIT_MIB = 200
MIB_PER_SECOND = 50
PAUSE_SECONDS = 5


def main() -> int:
    with (
        TemporaryDirectory() as folder,
        edge_peers.origin(Path(folder)) as origin,
        edge(origin, Path(folder)) as cache,
        socket.create_connection(("127.0.0.1", cache.server.port), 30) as client,
    ):
        process = psutil.Process(cache.server.pid)
        idle = peak = process.memory_info().rss
        client.sendall(b"GET /huge/ HTTP/1.1\r\nHost: edge\r\nConnection: close\r\n\r\n")
        time.sleep(PAUSE_SECONDS)
        received, began = 0, time.monotonic()
        while chunk := client.recv(MIB):
            received += len(chunk)
            peak = max(peak, process.memory_info().rss)
            time.sleep(max(0, began + received / MIB / MIB_PER_SECOND - time.monotonic()))
    print(f"{received / MIB:,.0f} MiB at {MIB_PER_SECOND} MiB/s, after a pause of {PAUSE_SECONDS} s")
    print(f"resident memory: {idle / MIB:.0f} MiB idle, {peak / MIB:.0f} MiB at most (limit {LIMIT_MIB})")
    return 0 if received > 1024 * MIB and peak < LIMIT_MIB * MIB else 1


if __name__ == "__main__":
    sys.exit(main())
