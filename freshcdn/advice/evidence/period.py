"""The period that a list of changes covers. It has no dates but its entries', so its own pace must tell."""

import numpy as np

from freshcdn._policies.interface.model import Floats

_FEWEST, _NEAREST = 5, 200
_SLIGHT = 0.02
"""A share of the log too small to leave out."""


def covered(times: Floats, duration: float) -> tuple[float, float]:
    """The part of a log from 0 to `duration` that a list with these times covers. It may be empty."""
    moments = np.unique(times)
    if len(moments) < _FEWEST:
        return (0, duration) if len(moments) and moments[0] < duration and moments[-1] >= 0 else (0, 0)
    first, last = float(moments[0]), float(moments[-1])
    start = first if first > max(_longest_pause(moments[:_NEAREST]), _SLIGHT * duration) else 0
    end = last if duration - last > max(_longest_pause(moments[-_NEAREST:]), _SLIGHT * duration) else duration
    return (start, end) if start < end else (0, 0)


def lapses(times: Floats, duration: float) -> bool:
    """Whether a steady run of changes plainly begins late or ends early, as one export among several may."""
    moments = np.unique(times)
    if len(moments) < 30 or np.ptp(moments) < duration / 20:
        return False
    ends = (moments[0], moments[:_NEAREST]), (duration - moments[-1], moments[-_NEAREST:])
    return any(silence > max(3 * _longest_pause(near), duration / 4) for silence, near in ends)


def _longest_pause(moments: Floats) -> float:
    """That is still believable. Changes at random times pause for ten mean gaps once in 22,000 times."""
    gaps = np.diff(moments)
    return float(max(2 * gaps.max(), 10 * gaps.mean()))
