"""Each key's rates, from its counts in the part of a trace that may be looked at."""

from dataclasses import dataclass

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.traces.spool import Spool

_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Counts:
    reads: Ints
    writes: Ints
    first: Ints
    """The position of each key's first event."""


def count(spool: Spool, start: int, stop: int, keys: int) -> Counts:
    counts = Counts(np.zeros(keys, np.int64), np.zeros(keys, np.int64), np.full(keys, _NEVER))
    for records in spool.chunks(start, stop):
        key, write = records["key"].astype(np.intp), records["write"]
        np.add.at(counts.reads, key[~write], 1)
        np.add.at(counts.writes, key[write], 1)
        np.minimum.at(counts.first, key, np.arange(start, start + len(key)))
        start += len(key)
    return counts


def expected_counts(training: Counts) -> tuple[Floats, Floats]:
    """Reads and writes to expect in another stretch as long as the training part.

    A count of 0 does not show a rate of 0, and "never changes" would make a policy hold a key for ever.
    Good and Turing's estimate gives the f0 keys that were not seen the f1 events of those seen once.
    For reads f0 is Chao's estimate, since the true number would come from the scored part.
    """
    once, twice = (int(np.count_nonzero(training.reads == times)) for times in (1, 2))
    unread = once * (once - 1) / (2 * (twice + 1))
    unwritten = np.count_nonzero((training.writes == 0) & (training.reads > 0))
    return _with_zeros_raised(training.reads, unread), _with_zeros_raised(training.writes, float(unwritten))


def _with_zeros_raised(counts: Ints, unseen: float) -> Floats:
    # The half and the one are Jeffreys' prior; the cap keeps unseen keys below those seen once.
    share = (np.count_nonzero(counts == 1) + 0.5) / (unseen + 1)
    return np.where(counts > 0, counts, min(0.5, share))


def ranking(fitted: Counts, scored: Counts) -> Ints:
    """Keys by falling reads, then by first appearance.

    Keys that appear only in the scored part are shuffled: there, coming early betrays popularity.
    """
    appearance = np.argsort(np.minimum(fitted.first, scored.first), kind="stable")
    unseen = np.count_nonzero(fitted.first == _NEVER)
    np.random.default_rng(0).shuffle(appearance[len(appearance) - unseen :])
    return appearance[np.argsort(-fitted.reads[appearance], kind="stable")]
