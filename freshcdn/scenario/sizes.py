"""Each object's bytes, and what a limit on bytes comes to."""

import numpy as np

from freshcdn._policies.interface.model import Ints
from freshcdn.scenario.settings import MAX_SIZE, Catalog, Edges


def object_sizes(catalog: Catalog, objects: int, stated: Ints | None) -> Ints:
    """The sizes that a trace or a rates file states, and the catalog's where it gives none (below 0)."""
    sizes = np.full(objects, catalog.size, np.int64)
    if catalog.size_sigma and catalog.size:
        # Sizes belong to the catalog, as its rates do, so the scenario's seed does not move them.
        factors = np.random.default_rng(0).lognormal(0, catalog.size_sigma, objects)
        sizes = np.clip(np.rint(catalog.size * factors / factors.mean()), 1, MAX_SIZE).astype(np.int64)
    return sizes if stated is None else np.where(stated < 0, sizes, stated)


def capacities(edges: Edges, sizes: Ints) -> tuple[int | None, int | None]:
    """The most objects and bytes on an edge. Where a count says it all, every policy can plan for that."""
    most, room = edges.capacity, edges.capacity_bytes
    if room is None:
        return most, None
    if sizes.sum() <= room:
        count = len(sizes)
    elif sizes.min() == sizes.max():
        count = room // int(sizes[0])
    else:
        return most, room
    return count if most is None else min(count, most), None
