"""The simulator against libCacheSim's LRU on the same requests, and how it scales."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import libcachesim
import numpy as np

import freshcdn
from freshcdn.workload import load_workload

REQUESTS = 10_000_000
ORACLE_GENERAL = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
"""libCacheSim's binary format, the quickest that it reads."""

_ALONE = """
import json, resource, sys, time, freshcdn
freshcdn.simulate({"run": {"duration": 1}, "policy": ["pull"]})
began = time.perf_counter()
freshcdn.simulate(json.loads(sys.argv[1]))
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def scenario(policy: object, objects: int = 1000, requests: int = REQUESTS, **more: Any) -> dict[str, Any]:
    return {"catalog": {"objects": objects}, "run": {"duration": requests / 5}, "policy": [policy], **more}


def median_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def peer_seconds(source: dict[str, Any], capacity: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.bin")
        with path.open("wb") as file:
            for chunk in load_workload(freshcdn.load_scenario(source)).arrivals():
                rows = np.zeros(len(chunk.time), ORACLE_GENERAL)
                rows["time"], rows["id"], rows["size"] = chunk.time, chunk.number + 1, 1
                file.write(rows.tobytes())
        reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        return median_seconds(lambda: libcachesim.LRU(capacity).process_trace(reader))


def speed() -> None:
    lru = {"name": "fixed-ttl", "seconds": 1e9}
    print(f"{'objects':>9} {'policy':<12} {'M requests/s':>12} {'libCacheSim':>12} {'ratio':>6}")
    for objects, policies in ((1000, [lru, "pull", "push"]), (100_000, [lru])):
        peer = peer_seconds(scenario(lru, objects), objects // 10)
        for policy in policies:
            source = scenario(policy, objects, edges={"capacity": objects // 10} if policy is lru else {})
            ours = median_seconds(lambda source=source: freshcdn.simulate(source))  # type: ignore[misc]
            rates = REQUESTS / ours / 1e6, REQUESTS / peer / 1e6
            name = "LRU" if policy is lru else policy
            print(
                f"{objects:>9,} {name:<12} {rates[0]:>12.2f} {rates[1]:>12.2f} {peer / ours:>6.2f}",
                flush=True,
            )


def alone(source: dict[str, Any]) -> list[float]:
    """Seconds and peak MiB, in a process of its own."""
    return [
        float(word)
        for word in subprocess.check_output([sys.executable, "-c", _ALONE, json.dumps(source)]).split()
    ]


def scaling() -> None:
    for what, small, large in (
        ("duration", scenario("pull"), scenario("pull", requests=10 * REQUESTS)),
        ("objects", scenario("pull", 100_000), scenario("pull", 1_000_000)),
    ):
        (seconds, memory), (more_seconds, more_memory) = alone(small), alone(large)
        print(
            f"10 × the {what}: {seconds:.2f} s to {more_seconds:.2f} s ({more_seconds / seconds:.1f} ×), "
            f"{memory:.0f} MiB to {more_memory:.0f} MiB ({more_memory / memory:.2f} ×)"
        )


if __name__ == "__main__":
    scaling()  # first, since a child's peak memory starts from its parent's
    speed()
