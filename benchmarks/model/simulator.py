"""The simulator against libCacheSim's LRU on the same requests, how it scales, and its learner."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import libcachesim
import numpy as np

import freshcdn
from freshcdn.scenario.workload import load_workload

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


def rate(work: Callable[[], object]) -> float:
    """Millions of requests a second: the median of three."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return REQUESTS / statistics.median(times) / 1e6


def peer_rates(source: dict[str, Any], capacity: int) -> list[float]:
    """Millions of requests a second, from a CSV trace and from a binary one."""
    with tempfile.TemporaryDirectory() as folder:
        text, binary = Path(folder, "trace.csv"), Path(folder, "trace.bin")
        with text.open("w") as lines, binary.open("wb") as records:
            for chunk in load_workload(freshcdn.load_scenario(source)).arrivals():
                rows = np.zeros(len(chunk.time), ORACLE_GENERAL)
                rows["time"], rows["id"], rows["size"] = chunk.time, chunk.number + 1, 1
                records.write(rows.tobytes())
                lines.writelines(f"{when},{key},1\n" for when, key, _, _ in rows.tolist())
        columns = libcachesim.ReaderInitParam(has_header=False, has_header_set=True, delimiter=",")
        columns.time_field, columns.obj_id_field, columns.obj_size_field = 1, 2, 3
        columns.obj_id_is_num = columns.obj_id_is_num_set = True
        readers = (
            libcachesim.TraceReader(str(text), libcachesim.TraceType.CSV_TRACE, columns),
            libcachesim.TraceReader(str(binary), libcachesim.TraceType.ORACLE_GENERAL_TRACE),
        )
        return [rate(partial(_replay, reader, capacity)) for reader in readers]


def _replay(reader: libcachesim.TraceReader, capacity: int) -> None:
    libcachesim.LRU(capacity).process_trace(reader)


def speed() -> None:
    lru = {"name": "fixed-ttl", "seconds": 1e9}
    print("| Objects | Ours | M requests/s | × libCacheSim from CSV | × libCacheSim from binary |")
    for objects in (1000, 100_000):
        limited = scenario(lru, objects, edges={"capacity": objects // 10})
        cases = {
            "LRU, no updates": limited | {"catalog": {"objects": objects, "update_rate": 0}},
            "LRU": limited,
            "`pull`": scenario("pull", objects),
            "`push`": scenario("push", objects),
        }
        peers = peer_rates(limited, objects // 10)
        for name, source in list(cases.items())[: 4 if objects == 1000 else 2]:
            ours = rate(partial(freshcdn.simulate, source))
            print(f"| {objects:,} | {name} | {ours:.1f} | {ours / peers[0]:.1f} | {ours / peers[1]:.1f} |")
        print(f"libCacheSim: {peers[0]:.1f} M/s from CSV, {peers[1]:.1f} M/s from binary", flush=True)


def learner() -> None:
    """A cold run, so that no burn-in is timed."""
    cold = {"run": {"duration": REQUESTS / 5, "warm": False}}
    for name, edges in (("no capacity", {}), ("capacity 100", {"capacity": 100})):
        pull, adaptive = (
            rate(partial(freshcdn.simulate, scenario(policy, edges=edges) | cold))
            for policy in ("pull", "adaptive")
        )
        print(f"`adaptive`, {name}: {adaptive:.1f} M/s, {adaptive / pull:.2f} × `pull`", flush=True)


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
    learner()
