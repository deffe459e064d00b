"""Process-wide tuning, for a process that does nothing but serve."""

import gc
import logging
import resource
from contextlib import suppress

_OPEN_FILES = (65_536, 10_240)
"""The second is for macOS, which may refuse more even when its hard limit is unlimited."""


def allow_many_sockets() -> None:
    """Raise the soft limit on open files, which is often below `max_connections`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for files in _OPEN_FILES:
        wanted = files if hard == resource.RLIM_INFINITY else min(hard, files)
        with suppress(ValueError, OSError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return


def date_log_lines() -> None:
    """Warnings go to standard error, unless the program has arranged otherwise."""
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")


def settle_heap() -> None:
    """Keep the collector from walking modules and preloaded copies, which would pause every client."""
    gc.freeze()
    gc.set_threshold(10_000)
