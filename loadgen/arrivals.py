"""The seeded schedule of requests, in chunks, so that memory does not grow with the duration."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from freshcdn._loadgen.surges import Surge, crest, height
from freshcdn._policies.interface.model import Bools, Floats, Ints, Popularity
from freshcdn._policies.runtime.sampling import invert
from freshcdn._policies.runtime.streams import Modes, Stream, derived_seed, generator

_CHUNK = 8192

Chunk = TypeVar("Chunk", bound=tuple[Any, ...])
"""A named tuple of columns, the first of which is the time."""


class Arrivals(NamedTuple):
    """Events in time order."""

    time: Floats
    number: Ints
    draw: Floats
    """A uniform number that picks the edge, so that plans with different edges still share a schedule."""
    write: Bools
    """True for a trace's writes, which are the origin's updates and not requests."""

    def only(self, chosen: Bools | slice) -> "Arrivals":
        return Arrivals(self.time[chosen], self.number[chosen], self.draw[chosen], self.write[chosen])

    def edges(self, shares: Floats) -> Ints:
        if len(shares) == 1:
            return np.zeros(len(self.draw), np.int64)
        return np.searchsorted(shares.cumsum()[:-1], self.draw, side="right")


def poisson_arrivals(rates: Floats, seed: int) -> Iterator[Arrivals]:
    """An independent Poisson stream for each object, merged. Endless unless every rate is 0."""
    total = rates.sum()
    if total == 0:
        return
    cumulative = rates.cumsum()
    cumulative /= cumulative[-1]
    cells = 1 << max(len(rates).bit_length(), 15)
    guide = np.bincount(np.ceil(cumulative * cells).astype(np.int64)).cumsum()[:cells]
    rng, now, reads = generator(seed, Stream.REQUESTS), 0.0, np.zeros(_CHUNK, bool)
    while True:
        times = now + rng.exponential(1 / total, _CHUNK).cumsum()
        now, numbers = times[-1], np.empty(_CHUNK, np.int64)
        invert(cumulative, guide, rng.random(_CHUNK), numbers)
        yield Arrivals(times, numbers, rng.random(_CHUNK), reads)


def until(chunks: Iterable[Arrivals], end: float) -> Iterator[Arrivals]:
    for chunk in chunks:
        if len(chunk.time) and chunk.time[-1] >= end:
            yield chunk.only(slice(chunk.time.searchsorted(end)))
            return
        yield chunk


def modulated_arrivals(
    rates: Floats, popularity: Popularity, modes: Modes, seed: int, end: float
) -> Iterator[Arrivals]:
    """Arrivals drawn at the busiest mode's rate, then thinned to each object's current mode."""
    peak = popularity.relative.max()
    survival = popularity.relative / peak
    rng, slot, current = generator(seed, Stream.REQUESTS, 1), 0, modes.step()
    for chunk in until(poisson_arrivals(rates * peak, seed), end):
        slots, starts = np.unique((chunk.time / popularity.slot).astype(np.int64), return_index=True)
        seen = np.empty(len(chunk.time), np.int64)
        for wanted, start, stop in zip(slots.tolist(), starts, [*starts[1:], len(seen)], strict=False):
            while slot < wanted:
                slot, current = slot + 1, modes.step()
            seen[start:stop] = current[chunk.number[start:stop]]
        yield chunk.only(rng.random(len(seen)) < survival[seen])


def surging_arrivals(
    calm: Callable[[Floats], Iterator[Arrivals]],
    rates: Floats,
    surges: Sequence[Surge],
    seed: int,
    end: float,
) -> Iterator[Arrivals]:
    """`calm` draws arrivals at given rates. Waves thin those of their crest, and crowds come on top."""
    waves = [surge for surge in surges if surge.kind == "wave"]
    rng = generator(seed, Stream.SURGES)
    chunks = calm(rates * crest(waves))
    if waves:
        chunks = (
            chunk.only(rng.random(len(chunk.time)) * crest(waves) < height(waves, chunk.time))
            for chunk in chunks
        )
    for part, surge in enumerate(surges, 1):
        if surge.kind == "flash":
            own_seed = derived_seed(seed, Stream.SURGES, part)
            chunks = merged(chunks, until(_crowd(surge, rates, own_seed), end))
    return chunks


def _crowd(flash: Surge, rates: Floats, seed: int) -> Iterator[Arrivals]:
    wanted = np.argsort(-rates, kind="stable")[flash.rank - 1 :][: flash.objects]
    even = np.full(len(wanted), flash.request_rate / len(wanted))
    for chunk in until(poisson_arrivals(even, seed), flash.duration):
        yield chunk._replace(time=chunk.time + flash.at, number=wanted[chunk.number])


def merged(first: Iterator[Chunk], second: Iterator[Chunk]) -> Iterator[Chunk]:
    """Both streams in time order, holding one chunk of each. At equal times `first` comes first."""
    first, second = ((chunk for chunk in stream if len(chunk[0])) for stream in (first, second))
    left, right = next(first, None), next(second, None)
    while left is not None and right is not None:
        horizon = min(left[0][-1], right[0][-1])
        cuts = [chunk[0].searchsorted(horizon, side="right") for chunk in (left, right)]
        both = joined(_rows(left, slice(cuts[0])), _rows(right, slice(cuts[1])))
        yield in_time_order(both)
        left = _rows(left, slice(cuts[0], None)) if cuts[0] < len(left[0]) else next(first, None)
        right = _rows(right, slice(cuts[1], None)) if cuts[1] < len(right[0]) else next(second, None)
    for chunk, rest in ((left, first), (right, second)):
        if chunk is not None:
            yield chunk
            yield from rest


def joined(first: Chunk, second: Chunk) -> Chunk:
    return type(first)(*map(np.concatenate, zip(first, second, strict=True)))


def in_time_order(chunk: Chunk) -> Chunk:
    return _rows(chunk, np.argsort(chunk[0], kind="stable"))


def _rows(chunk: Chunk, chosen: slice | Ints) -> Chunk:
    return type(chunk)(*(column[chosen] for column in chunk))


def replayed_arrivals(events: Iterable[tuple[Floats, Ints, Bools]], seed: int) -> Iterator[Arrivals]:
    rng = generator(seed, Stream.REQUESTS)
    for times, numbers, writes in events:
        for start in range(0, len(times), _CHUNK):
            part = slice(start, start + _CHUNK)
            yield Arrivals(times[part], numbers[part], rng.random(len(times[part])), writes[part])
