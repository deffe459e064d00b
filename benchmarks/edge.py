"""The edge's speed beside nginx and Varnish, each on one core, with wrk and the origin on another.

Each request carries a browser's fields and a request id of its own.
"""

import argparse
import secrets
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.support import edge_peers
from benchmarks.support.edge_processes import Server, edge, pinned, tool
from freshcdn._proxy.server.process import allow_many_sockets

CACHE_CORE, LOAD_CORE = 0, 1


class Case(NamedTuple):
    title: str
    pattern: str
    folder: str
    urls: int
    outcome: str
    """What the edge's own metrics must say that it was doing."""
    options: tuple[str, ...] = ()
    target: float = 0
    """The least that the edge's rate should be, as a multiple of nginx's."""


CASES = {
    "hits": Case("1 KiB hits over 2,000 URLs", "cycle", "small", 2000, "hit", target=1.1),
    "vary": Case("The same with Vary: Accept-Encoding", "cycle", "vary", 2000, "hit"),
    "large": Case("100 KiB hits", "cycle", "large", 1, "hit"),
    "zipf": Case("Zipf over 100,000 URLs of 1 KiB", "zipf", "small", 100_000, "hit"),
    "redis": Case(
        "1 KiB hits from Redis", "cycle", "small", 5000, "redis_hit", ("--set", "memory_bytes=2000000")
    ),
    "misses": Case("1 KiB misses, each stored", "unique", "small", 0, "miss", target=0.6),
}


class Figures(NamedTuple):
    rate: float
    p99_ms: float


def warm(server: Server, case: Case) -> None:
    """Request every URL once, on several connections at a time."""
    paths = [f"/{case.folder}/{number}" for number in range(case.urls)]
    fields = f"Host: 127.0.0.1:{server.port}\r\nAccept-Encoding: gzip, deflate, br, zstd\r\n"  # as edge.lua's
    for start in range(0, len(paths), 1600):
        with ExitStack() as stack:
            clients = []
            for lane in range(16):
                if share := paths[start + lane : start + 1600 : 16]:
                    client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), 30))
                    heads = [f"GET {path} HTTP/1.1\r\n{fields}" for path in share]
                    client.sendall(("\r\n".join(heads) + "Connection: close\r\n\r\n").encode())
                    clients.append(client)
            for client in clients:
                while client.recv(2**20):
                    pass


def load(server: Server, case: Case, seconds: int) -> Figures:
    prefix = f"/{case.folder}/" + (secrets.token_hex(4) if case.pattern == "unique" else "")
    command = [tool("wrk"), "-t1", "-c64", f"-d{seconds}s", "-s", str(Path(__file__).with_suffix(".lua"))]
    command += [server.url, "--", case.pattern, prefix, str(case.urls)]
    output = subprocess.check_output(pinned(command, LOAD_CORE), text=True)
    rate, p99_ms, errors = output.partition("RESULT")[2].split()
    if int(errors):
        sys.exit(f"{case.title}: {errors} requests failed\n{output}")
    return Figures(float(rate), float(p99_ms))


def measure(case: Case, rounds: int, seconds: int) -> float:
    """Print the case's table, and give the edge's rate over nginx's."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        origin = stack.enter_context(edge_peers.origin(folder, LOAD_CORE))
        ours = stack.enter_context(edge(origin, folder, *case.options, core=CACHE_CORE))
        tuned = 0 < case.urls <= edge_peers.OPEN_FILES  # otherwise its open files would only be churned
        caches = {
            "freshcdn": ours.server,
            "nginx": stack.enter_context(edge_peers.nginx(origin, folder, CACHE_CORE, tuned)),
            "varnish": stack.enter_context(edge_peers.varnish(origin, folder, CACHE_CORE)),
        }
        for server in caches.values():
            warm(server, case)
        before = ours.metric("requests_total"), ours.metric("requests_total", case.outcome)
        # Taking turns spreads any drift of the machine over all of them.
        runs = [{name: load(server, case, seconds) for name, server in caches.items()} for _ in range(rounds)]
        after = ours.metric("requests_total"), ours.metric("requests_total", case.outcome)
    share = (after[1] - before[1]) / (after[0] - before[0])
    print(f"\n{case.title} (the edge counted {share:.1%} as {case.outcome})")
    print(f"  {'':24}{'requests/s':>12}{'lowest':>9}{'highest':>9}{'× nginx':>9}{'p99 ms':>9}")
    rates = {name: [run[name].rate for run in runs] for name in caches}
    ratios = {name: median(run[name].rate / run["nginx"].rate for run in runs) for name in caches}
    for name, each in rates.items():
        spread = f"{median(each):12,.0f}{min(each):9,.0f}{max(each):9,.0f}"
        print(
            f"  {name:24}{spread}{ratios[name]:9.2f}{median(run[name].p99_ms for run in runs):9.1f}",
            flush=True,
        )
    return ratios["freshcdn"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="may be repeated; default: all")
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--seconds", type=int, default=2)
    options = parser.parse_args()
    allow_many_sockets()  # for nginx, which inherits the limit
    cases = [CASES[name] for name in options.case or CASES]
    missed = [case for case in cases if measure(case, options.rounds, options.seconds) < case.target]
    for case in missed:
        print(f"\nmissed the target: {case.title} at {case.target} × nginx")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
