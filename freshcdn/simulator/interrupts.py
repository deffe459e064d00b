"""Lets Ctrl-C stop compiled code, and the compiler.

Python handles a signal only on its main thread, between its own instructions. So that thread only waits.
"""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

T = TypeVar("T")

_GRACE_SECONDS = 0.2


def interruptibly(work: Callable[[], T], stop: Callable[[], None]) -> T:
    """Do `work` on another thread. If the wait for it is interrupted, ask it to `stop`, and leave."""
    outcome: Future[T] = Future()

    def carry_out() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        Thread(target=carry_out, name="simulation", daemon=True).start()
        # In short waits, because a signal that lands on another thread does not wake this one.
        while not wait([outcome], _GRACE_SECONDS).done:
            pass
    except BaseException:
        stop()
        wait([outcome], _GRACE_SECONDS)
        raise
    return outcome.result()
