"""The cheapest fetches for known requests and versions: the lot-sizing recurrence, in linear time.

Group j has w_j requests at version u_j. With W and S the running sums of w and of w·u,

    f(j + 1) = c_f + c_a·S(j + 1) + min over i ≤ j of  f(i) − c_a·(S(i) − u_i·W(i)) − c_a·u_i·W(j + 1)

Each i is a line in W(j + 1). Their slopes fall and W rises, so the lowest is found on a moving hull.
"""

import numpy as np

from freshcdn._policies.interface.model import Bools, Floats, Ints
from freshcdn.core.compiled import use_compiled


def cheapest_fetches(versions: Ints, requests: Ints, forced: Bools, fetch: float, age: float) -> Bools:
    """The groups that fetch, among them all the `forced`. Versions rise from each of those to the next."""
    groups = len(versions)
    slopes: Floats = np.empty(groups)
    offsets: Floats = np.empty(groups)
    hull: Ints = np.empty(groups, np.int64)
    served_by: Ints = np.empty(groups, np.int64)
    best = count = total = 0.0
    base = head = tail = 0
    for group in range(groups):
        if forced[group]:
            best = count = total = 0.0
            base, head, tail = versions[group], 0, 0
        price = age * (versions[group] - base)
        slopes[group], offsets[group] = -price, best - total + price * count
        while tail - head > 1:
            older, newer = hull[tail - 2], hull[tail - 1]
            rise, fall = offsets[newer] - offsets[older], slopes[older] - slopes[newer]
            if (offsets[group] - offsets[older]) * fall > rise * (slopes[older] - slopes[group]):
                break
            tail -= 1
        hull[tail] = group
        tail += 1
        count += requests[group]
        total += price * requests[group]
        while tail - head > 1:
            older, newer = hull[head], hull[head + 1]
            if offsets[newer] - offsets[older] > (slopes[older] - slopes[newer]) * count:
                break
            head += 1
        served_by[group] = hull[head]
        best = fetch + total + offsets[hull[head]] + slopes[hull[head]] * count

    chosen: Bools = np.zeros(groups, np.bool_)
    group = groups - 1
    while group >= 0:
        chosen[served_by[group]] = True
        group = served_by[group] - 1
    return np.asarray(chosen)


use_compiled(globals())
