"""Tells a measurement that the machine spoilt from one that shows a fault."""

STALL_MS = 10
"""The generator's lag at p99 is under 2 ms on an idle machine, and it never waits for the CDN."""


class MachineStalled(Exception):
    """The only failure after which a test is run again, at most three times, with the same seed."""


def unspoilt(measured):
    """Pass a measurement on to the test, unless it went wrong while its own record shows stalls."""
    went_wrong = not measured["valid"] or measured.get("agrees") is False
    stalled = measured["lag_ms"]["p99"] > STALL_MS or measured["latency_ms"]["p90"] > 3 * STALL_MS
    if went_wrong and stalled:
        raise MachineStalled(measured["lag_ms"], measured["latency_ms"], measured["problems"])
    return measured
