"""The edge's speed beside nginx and Varnish, each on one core, with wrk and the origin on another.

Each request carries a browser's fields and a request id of its own. The edge is also set beside itself
with each vendor's profile and, given --peer, beside another checkout.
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
from typing import Any, NamedTuple

from benchmarks.support import edge_peers
from benchmarks.support.edge_processes import Edge, Server, edge, pinned, tool
from freshcdn._proxy.server.process import allow_many_sockets

CACHE_CORE, LOAD_CORE = 0, 1
OURS, PEER = "freshcdn", "peer"
PROFILES = "cloudflare:cache-everything", "cloudfront:caching-optimized", "fastly"
ROWS = "nginx", "varnish", "profiles", PEER
LEAST_OF_THE_PEER, LEAST_WITH_A_PROFILE = 0.9, 0.8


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


def measure(name: str, options: argparse.Namespace) -> list[str]:
    """Print a case's table, and give the targets that it missed."""
    case, rows = CASES[name], options.row or ROWS
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        origin = stack.enter_context(edge_peers.origin(folder, LOAD_CORE))

        def start(*more: str, **how: Any) -> Edge:
            return stack.enter_context(edge(origin, folder, *case.options, *more, core=CACHE_CORE, **how))

        edges = {OURS: start()}
        if options.peer and PEER in rows:
            edges[PEER] = start(program=[str(options.peer / ".venv/bin/freshcdn"), "edge"])
        if name == "hits" and "profiles" in rows:
            edges |= {profile: start("--like", profile) for profile in PROFILES}
        caches = {row: each.server for row, each in edges.items()}
        if "nginx" in rows:
            tuned = 0 < case.urls <= edge_peers.OPEN_FILES  # otherwise its open files would only be churned
            caches["nginx"] = stack.enter_context(edge_peers.nginx(origin, folder, CACHE_CORE, tuned))
        if "varnish" in rows:
            caches["varnish"] = stack.enter_context(edge_peers.varnish(origin, folder, CACHE_CORE))
        for server in caches.values():
            warm(server, case)
        before = {row: counts(each, case) for row, each in edges.items()}
        # Taking turns spreads any drift of the machine over all of them.
        runs = [
            {row: load(server, case, options.seconds) for row, server in caches.items()}
            for _ in range(options.rounds)
        ]
        after = {row: counts(each, case) for row, each in edges.items()}
    shares = {row: (after[row][0] - before[row][0]) / (after[row][1] - before[row][1]) for row in edges}
    show(case, runs, shares)
    targets = [(OURS, "nginx", case.target), (OURS, PEER, LEAST_OF_THE_PEER)]
    targets += [(profile, OURS, LEAST_WITH_A_PROFILE) for profile in PROFILES]
    return [
        f"{case.title}: {row} at {least} × {other}"
        for row, other, least in targets
        if row in caches and other in caches and ratio(runs, row, other) < least
    ]


def counts(each: Edge, case: Case) -> tuple[float, float]:
    return each.metric("requests_total", case.outcome), each.metric("requests_total")


def ratio(runs: list[dict[str, Figures]], row: str, other: str) -> float:
    return median(run[row].rate / run[other].rate for run in runs)


def show(case: Case, runs: list[dict[str, Figures]], shares: dict[str, float]) -> None:
    """`shares` is how many of its requests each edge counted as the case's outcome."""
    others = [row for row in ("nginx", PEER, OURS) if row in runs[0]]
    headings = "requests/s", "lowest", "highest", *(f"× {row}" for row in others), "p99 ms", case.outcome
    print(f"\n{case.title}\n  {'':29}" + "".join(f"{heading:>11}" for heading in headings))
    for row in runs[0]:
        rates = [run[row].rate for run in runs]
        cells = [f"{rate:,.0f}" for rate in (median(rates), min(rates), max(rates))]
        cells += [f"{ratio(runs, row, other):.2f}" for other in others]
        cells += (
            f"{median(run[row].p99_ms for run in runs):.1f}",
            f"{shares[row]:.1%}" if row in shares else "",
        )
        print(f"  {row:29}" + "".join(f"{cell:>11}" for cell in cells), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="may be repeated; default: all")
    parser.add_argument("--row", action="append", choices=ROWS, help="what to set beside the edge; likewise")
    parser.add_argument("--peer", type=Path, metavar="DIR", help="another checkout, installed in its .venv")
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--seconds", type=int, default=2)
    options = parser.parse_args()
    if (options.peer or PEER in (options.row or ())) and not (
        options.peer and (options.peer / ".venv/bin/freshcdn").exists()
    ):
        parser.error("--peer must name a checkout that has .venv/bin/freshcdn")
    allow_many_sockets()  # for nginx, which inherits the limit
    missed = [target for name in options.case or CASES for target in measure(name, options)]
    for target in missed:
        print(f"\nmissed the target: {target}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
