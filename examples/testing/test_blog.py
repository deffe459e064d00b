"""Edit, purge, see the new page: a blog's tests, behind a stand-in for Cloudflare.

Run with `pytest examples/testing`. The blog purges through Cloudflare's API, as it would in production.
"""

import json
import os
import threading
from urllib.request import Request, urlopen
from wsgiref.simple_server import make_server

import pytest

import freshcdn

POSTS = {}


def blog(environ, start_response):
    fields = [("Content-Type", "text/html"), ("Cache-Control", "max-age=7200"), ("Cache-Tag", "posts")]
    start_response("200 OK", fields)
    return [POSTS.get(environ["PATH_INFO"], '<a href="/hello">Hello</a>').encode()]


def purge(tag):
    """Cloudflare's own SDK reads the same variable."""
    url = f"{os.environ['CLOUDFLARE_BASE_URL']}/zones/my-zone/purge_cache"
    fields = {"Authorization": "Bearer made-up", "Content-Type": "application/json"}
    urlopen(Request(url, json.dumps({"tags": [tag]}).encode(), fields)).close()


@pytest.fixture
def live_server():
    POSTS["/hello"] = "First draft"
    with make_server("127.0.0.1", 0, blog) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def cdn(freshcdn_edge, live_server, monkeypatch):
    cdn = freshcdn_edge(live_server, like="cloudflare:cache-everything")
    monkeypatch.setenv("CLOUDFLARE_BASE_URL", cdn.purge_url)
    return cdn


def read(url):
    with urlopen(url) as response:
        return response.read().decode()


def test_an_edit_shows_once_it_is_purged(cdn):
    assert read(f"{cdn.url}/hello") == "First draft"
    POSTS["/hello"] = "Second draft"
    assert read(f"{cdn.url}/hello") == "First draft"
    purge("posts")
    assert read(f"{cdn.url}/hello") == "Second draft"
    assert [request.outcome for request in cdn.requests] == ["miss", "hit", "miss"]


def test_without_a_purge_it_shows_after_two_hours(cdn):
    read(f"{cdn.url}/hello")
    assert cdn.last.reason == "stated-lifetime", cdn.last.why
    POSTS["/hello"] = "Second draft"
    cdn.advance(7000)
    assert read(f"{cdn.url}/hello") == "First draft"
    cdn.advance(200)
    assert read(f"{cdn.url}/hello") == "Second draft"


def test_the_blog_has_no_cdn_bug(live_server):
    result = freshcdn.check(live_server, like="cloudflare:cache-everything")
    assert result.passed, result
