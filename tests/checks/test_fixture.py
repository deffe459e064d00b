import subprocess
import sys

import pytest

import freshcdn
from tests.checks.conftest import CLOUDFLARE, FASTLY
from tests.commands import fetch
from tests.conftest import ROOT


def test_the_example_passes_in_a_project_of_its_own(tmp_path):
    (tmp_path / "test_blog.py").write_text((ROOT / "examples" / "testing" / "test_blog.py").read_text())
    pytest = [sys.executable, "-m", "pytest", "-q", "-p", "no:locust", "-p", "no:valkey"]
    done = subprocess.run(pytest, cwd=tmp_path, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


def test_each_edge_has_its_own_profile_and_says_why(site, freshcdn_edge):
    cloudflare, fastly = (
        freshcdn_edge(site, like=CLOUDFLARE),
        freshcdn_edge(site.url, FASTLY, token="made-up"),
    )
    for edge in (cloudflare, fastly) * 2:
        fetch(edge.url)
    assert (cloudflare.last.outcome, cloudflare.last.reason) == ("pass", "not-eligible")
    assert "list of extensions" in cloudflare.last.why
    assert (fastly.last.outcome, fastly.last.reason) == ("hit", "fresh")
    fetch(f"{fastly.purge_url}/service/any/purge_all", b"", **{"Fastly-Key": "made-up"})
    fetch(fastly.url)
    assert fastly.last.outcome == "miss"


def test_mistakes_are_named(site, freshcdn_edge):
    with pytest.raises(freshcdn.InputError, match="cloudflare"):
        freshcdn_edge(site.url, like="cloudflair")
    edge = freshcdn_edge(site.url)
    with pytest.raises(freshcdn.InputError, match="seconds"):
        edge.advance(-1)
    with pytest.raises(LookupError, match="no request"):
        _ = edge.last
