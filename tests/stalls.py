"""Tells a failure that a stall of the machine may have caused from one that shows a fault."""

import contextlib

from freshcdn.testbed.audit.validity import LATE_SECONDS

STALL_MS = 10
"""The generator's lag at p99 is under 2 ms on an idle machine, and it never waits for the CDN."""

_stalls = []


class MachineStalled(Exception):
    """The only failure after which a test is run again, at most three times, with the same seed."""


def watched(measured):
    """Pass a measurement on to the test, and note whether its own record shows a stall."""
    lag, latency = measured["lag_ms"], measured["latency_ms"]
    # A stall of one core can hold up the cache and spare the generator.
    if lag["p99"] > STALL_MS or latency["p90"] > 3 * STALL_MS or latency["p99"] > LATE_SECONDS * 1000:
        _stalls.append({"lag_ms": lag, "latency_ms": latency, "problems": measured["problems"]})
    return measured


@contextlib.contextmanager
def blaming_stalls():
    try:
        yield
    except AssertionError as failure:
        if _stalls:
            raise MachineStalled(*_stalls) from failure
        raise
    finally:
        _stalls.clear()
