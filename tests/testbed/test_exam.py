"""The exam of real caches, whose figures are in docs/evidence/real-caches.md."""

from pathlib import Path

import pytest

from benchmarks import caches
from tests.conftest import program

PURGE_MODULE = Path("/usr/lib/nginx/modules/ngx_http_cache_purge_module.so")


@pytest.mark.parametrize(("name", "needs"), [("nginx", "nginx"), ("varnish", "varnishd")])
def test_two_tiers_of_a_real_cache_store_and_take_purges(name, needs):
    program(needs)
    if name == "nginx" and not PURGE_MODULE.exists():
        pytest.skip("nginx's purge module is not installed")
    part = caches.PURGING | {"objects": 5, "update_rate": 3, "duration": 0.8, "latency": 0}
    with caches.site(name, tiers=2) as site:
        measured = site.measure(part, seed=1, purging=True)
    purges = measured["purges"]
    assert (measured["errors"], purges["failed"]) == (0, 0)
    # The run is shorter than the lifetime, so only a purge that reached all three causes a second fetch.
    assert part["objects"] < measured["fetches"] <= part["objects"] + purges["sent"]
