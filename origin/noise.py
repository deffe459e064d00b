"""Random numbers as pure functions of (key, index, lane), so that any one can be drawn without the others."""

import math

from freshcdn.core.compiled import UInt32, UInt64, int64, uint32, uint64, use_compiled

_GOLDEN = 0x9E3779B97F4A7C15
_STEP = 2.0**-52


def _scramble(word: UInt64) -> UInt64:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    word = uint64((word ^ (word >> 30)) * 0xBF58476D1CE4E5B9)
    word = uint64((word ^ (word >> 27)) * 0x94D049BB133111EB)
    return word ^ (word >> 31)


def subkey(key: int, index: int) -> int:
    return int64(_scramble(uint64(uint64(key) + uint64(index) * _GOLDEN)))


def uniform(key: int, index: int, lane: int) -> float:
    """Strictly between 0 and 1."""
    return (int(uint64(subkey(subkey(key, index), lane)) >> 12) + 0.5) * _STEP


def small_draw(low: UInt32, high: UInt32, index: UInt32) -> UInt32:
    """30 bits from a key's two halves, by MurmurHash3's finaliser. All in 32 bits, so that it vectorises."""
    word = uint32(low + index * 0x9E3779B9)
    word = uint32((word ^ (word >> 16)) * 0x85EBCA6B)
    word = uint32((word ^ (word >> 13) ^ high) * 0xC2B2AE35)
    return (word ^ (word >> 16)) >> 2


def symmetric_beta(shape: int, key: int, index: int) -> float:
    """Beta(shape, shape), without rejection (Ulrich, 1984). Takes lanes 1 and 2."""
    radius = math.sqrt(-math.expm1(math.log(uniform(key, index, 1)) * 2 / (2 * shape - 1)))
    return 0.5 + 0.5 * radius * math.cos(2 * math.pi * uniform(key, index, 2))


def gamma(shape: int, key: int, index: int) -> float:
    """Gamma(shape) for shape ≥ 1 (Marsaglia and Tsang, 2000). Takes the lanes from 3."""
    centre = shape - 1 / 3
    lane = 3
    while True:
        radius = math.sqrt(-2 * math.log(uniform(key, index, lane)))
        normal = radius * math.cos(2 * math.pi * uniform(key, index, lane + 1))
        side = 1 + normal / math.sqrt(9 * centre)
        cube = side * side * side
        threshold = math.log(uniform(key, index, lane + 2))
        if cube > 0 and threshold < normal * normal / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube
        lane += 3


def attempt_is_lost(key: int, copy: int, attempt: int, success: float) -> bool:
    """The link's verdict on one attempt for one (edge, object) pair.

    It goes by the attempt's count and not its time, so jitter on real sockets changes no verdict.
    """
    return uniform(key, copy, attempt) >= success


use_compiled(globals())
