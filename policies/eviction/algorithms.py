"""The built-in algorithms by name."""

from freshcdn._policies.eviction.base import Eviction
from freshcdn._policies.eviction.index import Index
from freshcdn._policies.eviction.lfu import Lfu
from freshcdn._policies.eviction.lru import Lru
from freshcdn._policies.eviction.s3_fifo import S3Fifo
from freshcdn._policies.eviction.sieve import Sieve

ALGORITHMS: dict[str, type[Eviction]] = {
    "lru": Lru,
    "sieve": Sieve,
    "s3-fifo": S3Fifo,
    "lfu": Lfu,
    "index": Index,
}
