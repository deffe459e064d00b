"""The `freshcdn_edge` fixture. Every pytest run imports this file, so the edge is loaded only on use."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from freshcdn.checks.stand_in import StandIn


@pytest.fixture
def freshcdn_edge() -> Iterator[Callable[..., "StandIn"]]:
    """`freshcdn_edge(url, like="cloudflare")` puts an empty edge in front of a live server, for one test.

    It has `url`, `admin_url`, `purge_url`, `advance(seconds)`, `requests` and `last`. Further keywords are
    the edge's settings.
    """
    from freshcdn.checks.stand_in import standing_in

    with ExitStack() as stack:

        def start(upstream: object, like: object = "standard", **settings: Any) -> "StandIn":
            url = str(getattr(upstream, "url", upstream))
            return stack.enter_context(standing_in({"upstream": url, "like": str(like), **settings}))

        yield start
