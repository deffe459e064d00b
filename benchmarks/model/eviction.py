"""Eviction against libCacheSim's misses, and its time for a request as the capacity grows.

python -m benchmarks.model.eviction [FOLDER] [--requests 2000000]

FOLDER holds the two traces of requests that docs/evidence/real-traces.md describes.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import freshcdn
from freshcdn.scenario.workload import load_workload
from freshcdn.simulator.simulation import Simulation
from freshcdn.simulator.steady import cold_start
from freshcdn.study.study import Study

PEERS = {"lru": "LRU", "sieve": "Sieve", "s3-fifo": "S3FIFO", "lfu": "LFU"}
TRACES = ("nasa-1995.log.gz", "cloudphysics.csv.gz")
ROOMS = [{"capacity": 100}, {"capacity": 1000}, {"capacity_bytes": 10**6}, {"capacity_bytes": 10**7}]
CAPACITIES = (100, 1000, 10_000, 100_000)
MOST_GROWTH = 2.0
"""Of the time over LRU's, from the least capacity to the greatest. Memory caches slow LRU down too."""


def for_ever(eviction: str) -> dict[str, Any]:
    return {"name": "fixed-ttl", "seconds": 1e12, "eviction": eviction, "label": eviction}


def misses(path: Path, room: dict[str, int]) -> dict[str, int]:
    """No copy expires, so writes change no hit."""
    scenario = {"trace": {"path": path}, "catalog": {"update_rate": 0}, "edges": room}
    rows = freshcdn.simulate({**scenario, "policy": list(map(for_ever, PEERS))}).policies
    return {row["label"]: row["simulated"]["fetches"] for row in rows}


def peer_misses(path: Path, room: dict[str, int]) -> dict[str, int]:
    import libcachesim

    workload, found = load_workload(freshcdn.load_scenario({"trace": {"path": path}})), {}
    keys = np.concatenate([chunk.number[~chunk.write] for chunk in workload.arrivals()])
    sizes = np.maximum(workload.sizes[keys] * ("capacity_bytes" in room), 1)
    for name, peer in PEERS.items():
        cache, request, found[name] = getattr(libcachesim, peer)(*room.values()), libcachesim.Request(), 0
        for request.obj_id, request.obj_size in zip((keys + 1).tolist(), sizes.tolist(), strict=True):
            found[name] += not cache.get(request)
    return found


def nanoseconds(capacity: int, requests: int) -> dict[str, float]:
    """CPU time for a request to a full edge. The catalog is ten times its size, so about as many miss."""
    catalog = {"objects": 10 * capacity, "zipf": 0.6, "request_rate": 100, "update_rate": 0}
    policies = list(map(for_ever, (*PEERS, "index")))
    scenario = {"catalog": catalog, "edges": {"capacity": capacity}, "run": {"duration": requests / 100}}
    study, found = Study(freshcdn.load_scenario({**scenario, "policy": policies})), {}
    for planned, row in study.plans():
        filling = replace(study.workload, seed=2, duration=capacity / 20)
        before = Simulation(filling, planned.plan, cold_start(filling, planned.plan))
        before.run()
        simulation = Simulation(study.workload, planned.plan, before.end_state())
        began = time.process_time()
        simulation.run()
        found[row["label"]] = (time.process_time() - began) / requests * 1e9
    return found


def main(folder: Path | None, requests: int) -> bool:
    met = True
    for path in [folder / name for name in TRACES] if folder else ():
        for room in ROOMS:
            ours, theirs = misses(path, room), peer_misses(path, room)
            print(f"{path.name} {room}:", *(f"{name} {ours[name]:,}/{theirs[name]:,}" for name in PEERS))
            met &= ours == theirs
    print("Nanoseconds a request, and that over LRU's")
    rows = [nanoseconds(capacity, requests) for capacity in CAPACITIES]
    for capacity, row in zip(CAPACITIES, rows, strict=True):
        print(f"{capacity:8,}", *(f"{name} {ns:.0f} ({ns / row['lru']:.1f})" for name, ns in row.items()))
    least, most = rows[0], rows[-1]
    return met and all(most[name] / most["lru"] <= MOST_GROWTH * least[name] / least["lru"] for name in least)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--requests", type=int, default=2_000_000)
    sys.exit(not main(**vars(parser.parse_args())))
