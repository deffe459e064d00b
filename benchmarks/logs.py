"""`freshcdn inspect` on access logs, beside Polars reading and grouping the same file."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

_BATCH = 200_000
_MOST_RATIO = 3
_MOST_TIME = 12
_MOST_MEMORY = 1.25
_AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0 Safari/537.36"
# The peer gets the quickest pattern that we know, and parses no time.
_PEERS = {
    "combined": """pl.scan_lines(path).select(pl.col("line").str.extract_groups(
        r'^([^ ]+) [^ ]+ [^ ]+ \\[([^\\]]+)\\] "([^ ]+) (?P<url>[^ ]+) [^"]*" ([0-9]+) ([0-9]+|-)'
    )).unnest("line").group_by("url").len().collect()""",
    "json": 'pl.read_ndjson(path).group_by("url").len()',
}


def write_log(path: Path, kind: str, rows: int, keys: int) -> None:
    """Twenty requests a second, each logged when it ends, so that the sort on disk is measured too."""
    random = np.random.default_rng(1)
    with path.open("wb") as file:
        for start in range(0, rows, _BATCH):
            numbers = np.arange(start, min(start + _BATCH, rows))
            objects = np.where(numbers < keys, numbers, keys ** random.random(len(numbers))).astype(int)
            times = (1.77e12 + numbers * 50 - random.exponential(100, len(numbers))).astype(int)
            log = pl.DataFrame(
                {"time": times, "object": objects, "luck": random.random(len(numbers))}
            ).select(
                time=pl.col("time").cast(pl.Datetime("ms")),
                client=pl.format("192.0.2.{}", (pl.col("luck") * 250).cast(int)),
                host=pl.lit("shop.example"),
                method=pl.when(pl.col("luck") < 0.02).then(pl.lit("POST")).otherwise(pl.lit("GET")),
                url=pl.format("/item/{}?page=1", "object"),
                status=pl.when(pl.col("luck") > 0.97).then(404).otherwise(200),
                bytes=1000 + pl.col("object"),
                agent=pl.lit(_AGENT),
            )
            if kind == "json":
                log.with_columns(pl.col("time").dt.to_string("%FT%T%.3fZ")).write_ndjson(file)
            else:
                line = '{} - - [{} +0000] "{} {} HTTP/1.1" {} {} "https://{}/" "{}"'
                stamp = pl.col("time").dt.to_string("%d/%b/%Y:%T")
                lines = log.select(
                    pl.format(line, "client", stamp, "method", "url", "status", "bytes", "host", "agent")
                )
                lines.write_csv(file, include_header=False, quote_style="never")


def measure(arguments: list[str], repeats: int) -> tuple[float, float]:
    """The least seconds that a new Python process takes, and its peak MiB."""
    figures = []
    for _ in range(repeats):
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
        if status:
            sys.exit(f"{arguments} failed")
        figures.append(
            (time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
        )
    return min(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="lines of the shorter log")
    rows, met = parser.parse_args().rows, True
    print("log              lines  seconds  peak MiB  Polars s  Polars MiB  ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "access.log")
        inspect = ["-m", "freshcdn", "inspect", str(path)]
        for kind, peer in _PEERS.items():
            write_apart(path, kind, rows, rows // 10)
            seconds, peak = measure(inspect, 3)
            theirs, their_peak = measure(["-c", f"import polars as pl; path = {str(path)!r}; {peer}"], 3)
            beside = f"{theirs:>10.2f}{their_peak:>12.0f}{seconds / theirs:>7.1f}"
            print(f"{kind:<10}{rows:>12,}{seconds:>9.2f}{peak:>10.0f}{beside}")
            write_apart(path, kind, 10 * rows, rows // 10)
            longer, larger = measure(inspect, 1)
            growth = f"{longer / seconds:.1f} × the time, {larger / peak:.2f} × the memory"
            print(f"{kind:<10}{10 * rows:>12,}{longer:>9.2f}{larger:>10.0f}  {growth}", flush=True)
            met &= (
                seconds <= _MOST_RATIO * theirs
                and longer <= _MOST_TIME * seconds
                and larger <= _MOST_MEMORY * peak
            )
    sys.exit(0 if met else 1)


def write_apart(path: Path, kind: str, rows: int, keys: int) -> None:
    """A child's peak memory starts from its parent's, so the parent must stay small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(write_log, path, kind, rows, keys).result()


if __name__ == "__main__":
    main()
