"""Process-wide tuning, for a process that does nothing but serve."""

import gc
import resource
from contextlib import suppress

_OPEN_FILES = 65_536


def prepare_process() -> None:
    """Raise the soft limit on open files, which is often below `max_connections`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def settle_heap() -> None:
    """Keep the collector from walking modules and preloaded copies, which would pause every client."""
    gc.freeze()
    gc.set_threshold(10_000)
