"""Reading and replaying a trace: time should follow the rows, and memory the keys."""

import argparse
import csv
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import freshcdn

_BATCH = 100_000
_MOST_TIME = 12
_MOST_MEMORY = 1.25


def write_trace(path: Path, rows: int, keys: int) -> None:
    """Epoch times a little out of order, as in a real log, so that the sort on disk is measured too."""
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("time,key,op,size\n")
        for start in range(0, rows, _BATCH):
            numbers = np.arange(start, min(start + _BATCH, rows))
            times = 1.7e9 + numbers / 1000 + random.uniform(0, 0.01, len(numbers))
            objects = np.where(numbers < keys, numbers, keys ** random.random(len(numbers))).astype(int)
            ops = np.where(random.random(len(numbers)) < 0.1, "write", "read")
            file.writelines(
                f"{at:.6f},/item/{key},{op},1024\n"
                for at, key, op in zip(times.tolist(), objects.tolist(), ops.tolist(), strict=True)
            )


def measure(path: Path, warm_up: Path) -> tuple[float, float, float]:
    """Seconds to simulate, seconds for the csv module to split the same file, and peak MiB."""
    freshcdn.simulate({"trace": {"path": warm_up}, "policy": "pull"})
    began = time.perf_counter()
    freshcdn.simulate({"trace": {"path": path}, "policy": "pull"})
    simulated = time.perf_counter()
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return simulated - began, time.perf_counter() - simulated, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="rows of the shorter trace")
    rows = parser.parse_args().rows
    print(f"{'rows':>12}{'keys':>12}{'seconds':>10}{'× csv module':>14}{'peak MiB':>10}")
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder, "trace.csv"), Path(folder, "warm-up.csv")
        write_trace(warm_up, 1000, 100)
        # Compiling the simulator would otherwise count towards the first case's memory.
        _in_a_new_process(warm_up, warm_up)
        for length, keys in ((rows, rows // 10), (10 * rows, rows // 10), (rows, rows)):
            write_trace(path, length, keys)
            seconds, peer, peak = _in_a_new_process(path, warm_up)
            print(f"{length:>12,}{keys:>12,}{seconds:>10.1f}{seconds / peer:>14.1f}{peak:>10.0f}", flush=True)
            figures.append((seconds, peak))
    slower, larger = np.divide(figures[1], figures[0])
    print(f"Ten times the rows: {slower:.1f} × the time (at most {_MOST_TIME}), {larger:.2f} × the memory.")
    sys.exit(0 if slower <= _MOST_TIME and larger <= _MOST_MEMORY else 1)


def _in_a_new_process(path: Path, warm_up: Path) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, path, warm_up).result()


if __name__ == "__main__":
    main()
