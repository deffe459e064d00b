"""Random numbers as pure functions of (key, index, lane), so that any one can be drawn without the others."""

import math

import numpy as np

from freshcdn._policies.runtime.jit import cached_jit

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@cached_jit()
def _scramble(word: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@cached_jit()
def subkey(key: int, index: int) -> int:
    return np.int64(_scramble(np.uint64(key) + np.uint64(index) * _GOLDEN))  # type: ignore[return-value]


@cached_jit()
def uniform(key: int, index: int, lane: int) -> float:
    """Strictly between 0 and 1."""
    word = np.uint64(subkey(subkey(key, index), lane))
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@cached_jit(forceinline=True)
def small_draw(low: np.uint32, high: np.uint32, index: np.uint32) -> np.uint32:
    """30 bits from a key's two halves, by MurmurHash3's finaliser. All in 32 bits, so that it vectorises."""
    word = np.uint32(low + index * np.uint32(0x9E3779B9))
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    word = np.uint32(np.uint32(word ^ (word >> np.uint32(13)) ^ high) * np.uint32(0xC2B2AE35))
    return np.uint32(np.uint32(word ^ (word >> np.uint32(16))) >> np.uint32(2))


@cached_jit()
def symmetric_beta(shape: int, key: int, index: int) -> float:
    """Beta(shape, shape), without rejection (Ulrich, 1984). Takes lanes 1 and 2."""
    radius = math.sqrt(-math.expm1(math.log(uniform(key, index, 1)) * 2 / (2 * shape - 1)))
    return 0.5 + 0.5 * radius * math.cos(2 * math.pi * uniform(key, index, 2))


@cached_jit()
def gamma(shape: int, key: int, index: int) -> float:
    """Gamma(shape) for shape ≥ 1 (Marsaglia and Tsang, 2000). Takes the lanes from 3."""
    centre = shape - 1 / 3
    lane = 3
    while True:
        radius = math.sqrt(-2 * math.log(uniform(key, index, lane)))
        normal = radius * math.cos(2 * math.pi * uniform(key, index, lane + 1))
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        threshold = math.log(uniform(key, index, lane + 2))
        if cube > 0 and threshold < normal * normal / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube
        lane += 3


@cached_jit()
def attempt_is_lost(key: int, copy: int, attempt: int, success: float) -> bool:
    """The link's verdict on one attempt for one (edge, object) pair.

    It goes by the attempt's count and not its time, so jitter on real sockets changes no verdict.
    """
    return uniform(key, copy, attempt) >= success
