"""A program written against a release keeps working in every later one."""

import json
from pathlib import Path
from urllib.error import HTTPError

import pytest

import freshcdn
from tests.commands import fetch
from tests.promises.surface import running_cdn, surface

ROUTES = [
    ("origin", "GET", "/objects/0"),
    ("origin", "GET", "/runs/any/objects/0"),
    ("origin", "GET", "/_freshcdn/clock"),
    ("origin", "GET", "/_freshcdn/admin"),
    *(("live page", "GET", path) for path in ("/", "/healthz", "/metrics", "/results", "/progress")),
    ("live page", "POST", "/start"),
    ("live page", "POST", "/objects/0/publish"),
    ("edge 0", "GET", "/objects/0"),
    *(("edge admin", "GET", path) for path in ("/healthz", "/metrics", "/learnt?prefix=/&limit=1")),
    ("edge admin", "POST", "/purge?url=/objects/0"),
    ("edge admin", "POST", "/purge?prefix=/objects/"),
]


@pytest.fixture(scope="module")
def cdn():
    with running_cdn() as addresses:
        yield addresses


def test_no_released_name_is_gone(cdn):
    released = set(Path(__file__).with_name("released.txt").read_text().splitlines())
    assert sorted(released - surface(cdn)) == []


def test_every_released_route_answers(cdn):
    for part, method, path in ROUTES:
        assert fetch(cdn[part] + path, b"" if method == "POST" else None).status == 200, (part, path)


def test_both_admin_ports_refuse_a_post_from_a_web_page(cdn):
    for url in (f"{cdn['live page']}/objects/1/publish", f"{cdn['edge admin']}/purge?prefix=/"):
        with pytest.raises(HTTPError, match="403"):
            fetch(url, b"", Origin="http://page.test")


def test_a_fetch_still_unpacks_to_three():
    elapsed, changed, versions = freshcdn.Fetch(2.0, True, 3)
    assert (elapsed, changed, versions) == (2.0, True, 3)


def test_results_are_plain_data():
    row = freshcdn.plan()["pull"]
    assert json.loads(json.dumps(row)) == row
