"""What a check visits, what it leaves alone, and what it says when it cannot see."""

import gzip
import secrets
import threading
import time
from itertools import count

import pytest

import freshcdn
from tests.checks.conftest import FASTLY, PRIVATE, USERS, Site, errors, left_out, links, page
from tests.conftest import free_port


def test_it_follows_every_kind_of_reference_and_stays_on_the_site(site):
    with Site() as other:
        site.pages = {
            "/": page(
                f"""<A class=x HREF=plain?a=1&amp;b=2#top><img src='/in-link.png'></A>
                <link href="/s.css">
                <img srcset="/small.png 1x, /large.png 2x">
                <a href="{site.url}/café">x</a><a href="/moved">x</a>
                <a href="{other.url}/away">x</a><a href="mailto:a@b">x</a><a href="http://[">x</a>
                <script>fetch("/api")</script><div hx-get="/part"></div><a href="/leaves">x</a>""",
                Link="</preloaded.js>; rel=preload",
            ),
            "/s.css": page("p { background: url(img/back.png) }", Content_Type="text/css"),
            "/api": page('{"next": "\\/api\\/2", "template": "/api/{id}"}', Content_Type="application/json"),
            "/moved": page(status=301, Location=f"{site.url}/dir/new"),
            "/leaves": page(status=302, Location=other.url),
            "/dir/new": page('<base href="/base/"><a href="relative">x</a>'),
            "/robots.txt": page("Sitemap: https://shop.example/maps.xml"),
            "/maps.xml": page("<sitemapindex><loc>https://shop.example/map.xml.gz</loc></sitemapindex>"),
            "/map.xml.gz": page(gzip.compress(b"<urlset><loc>https://shop.example/listed</loc></urlset>")),
            "/given": lambda request: page(links(f"/of/{request.who}"), PRIVATE),
        }
        site.check("/given")
    expected = (
        "/plain?a=1&b=2 /in-link.png /small.png /large.png /caf%C3%A9 /part /preloaded.js /img/back.png"
    )
    assert set(site.seen) >= {
        *expected.split(),
        "/api/2",
        "/base/relative",
        "/listed",
        "/of/alice",
        "/of/bob",
    }
    assert not other.seen


def test_links_to_another_name_of_the_site_are_not_dropped_in_silence(site):
    site.pages["/"] = page(links(f"http://localhost:{site.server.server_port}/account"))
    assert "Links in / give the site another host name" in repr(site.check(users=()))
    assert "/account" not in site.seen


def test_links_that_do_something_are_left_alone(site):
    deeds = ["/logout", "/users/sign_out", "/?action=deleteItem", "/p/1/delete/", "/mine/x", "/session/end"]
    harmless = ["/catalog/outlet", "/cancellation-terms", "/blog/outing"]
    site.pages |= {
        "/": page(
            links(*deeds, "/hop", "/settings", *harmless)
            + '<a href="/bye"><i class="door"></i> Sign out</a><a data-method="delete" href="/p/2">x</a>'
            + '<a href="/blog/outing">Cancel</a>'
        ),
        "/hop": page(status=302, Location="/Account/LogOff"),
        "/sitemap.xml": page("<loc>/bye</loc>"),
    }
    result = site.check(exclude="/mine/*")
    assert not {*deeds, "/bye", "/p/2", "/Account/LogOff"} & set(site.seen)
    assert set(harmless) <= set(site.seen)
    assert left_out(result)["excluded"] == ["/mine/x"]
    assert "/bye" in left_out(result)["may log out or delete"]


def test_a_page_that_clears_a_guests_session_is_not_shown_to_users(site):
    cleared = {"Set-Cookie": "session=; Max-Age=0"}
    site.pages |= {
        "/tschuess": lambda request: page(site.sessions.pop(request.cookies.get("session"), ""), cleared),
        "/account": lambda request: (
            page("", cleared, 302, Location="/login") if request.who == "guest" else page(request.who)
        ),
    }
    result = site.check()
    assert errors(result) == {("leak", "/account")}
    assert left_out(result) == {"may log out or delete": ["/tschuess"]}


def test_a_session_that_ends_is_a_problem(site):
    site.pages["/zz"] = lambda _: page(site.sessions.pop("second-secret-2", "gone"), PRIVATE)
    result = site.check(limits={"connections": 1})
    assert not result.passed
    assert [problem[:44] for problem in result.problems] == ["The session of user 2 ended during the check"]


@pytest.mark.parametrize("refusing", [False, True])
def test_credentials_that_change_no_page_are_a_problem(site, refusing):
    if refusing:  # then every page differs from the guest's
        site.pages = {
            "*": lambda request: page("no", status=401) if request.headers["Cookie"] else page("hi")
        }
    result = site.check(users="Cookie: session=expired")
    assert not result.errors
    assert "user 1 changed no page" in result.problems[0]
    assert result.to_dict()["verdict"].startswith("The check is incomplete")


def test_without_users_it_says_what_was_left_out(site):
    result = site.check(users=(), like=())
    assert result.passed
    assert "no proof of safety" in repr(result)
    assert "No --user was given" in repr(result)
    assert {like.partition(":")[0] for like in result.to_dict()["covered"]["likes"]} == {
        *("cloudflare", "cloudfront", "fastly")
    }


def test_a_session_that_is_replaced_by_every_response_is_kept_up(site):
    def rotating(fields):
        def answer(request):
            if request.who == "guest":
                return page(links("/account", "/settings"), fields)
            del site.sessions[request.cookies["session"]]
            site.sessions[new := secrets.token_hex()] = request.who
            return page(request.who, fields, Set_Cookie=f"session={new}")

        return answer

    site.pages = {"*": rotating(PRIVATE), "/account": rotating({"Cache-Control": "max-age=60"})}
    result = site.check(like="cloudfront:caching-optimized+all-viewer")
    assert errors(result) >= {("leak", "/account"), ("shared-cookie", "/account")}


@pytest.mark.parametrize("path", ["/", "/zz"])
def test_a_guests_session_offered_to_a_user_does_not_sign_them_out(site, path):
    site.pages["/account"] = lambda request: page(request.who)
    site.pages[path] = lambda _: page(
        links(*site.pages), PRIVATE, Set_Cookie=f"session={secrets.token_hex()}"
    )
    assert errors(site.check(limits={"connections": 1})) == {("leak", "/account")}


def test_endless_things_end_and_are_named(site):
    over = threading.Event()

    def raw(head, chunk):
        def answer(request):
            request.wfile.write(head and b"HTTP/1.1 200 OK\r\n%b\r\n\r\n" % head)
            while not over.wait(0.01):
                request.wfile.write(chunk)

        return answer

    def calendar(request):
        day = int(request.path.rpartition("/")[2])
        return page(links(*(f"/day/{5 * day + step}" for step in range(1, 6))), PRIVATE)

    site.pages |= {
        "/day/0": calendar,
        "*": lambda request: calendar(request) if request.path.startswith("/day/") else page(status=404),
        "/month": lambda request: page(links(f"?{int(request.query or 0) + 1}"), PRIVATE),
        "/2026/1": page(links(*(f"/2026/{month}" for month in range(5)))),
        "/ping": page(status=302, Location="/pong"),
        "/pong": page(status=302, Location="/ping"),
        "/events": raw(b"Content-Type: text/event-stream", b"data: 1\n\n"),
        "/drip": raw(b"Connection: close", b"."),
        "/flood": raw(b"Connection: close", b"." * 10**6),
        "/huge": raw(b"Content-Length: 99999999999", b"."),
        "/silent": raw(b"", b""),
        "/a": page(links("/a/b")),
    }
    limits = {"pages": 60, "queries": 3, "request_seconds": 1, "bytes": 10**5}
    site.pages["/a/b"] = page(links("/a/b/c"))
    result = site.check(users=(), limits=limits)
    over.set()
    omitted = {why: set(examples) for why, examples in left_out(result).items()}
    assert omitted.pop("over the limit of 60 pages")
    assert omitted == {
        "a stream": {"/events", "/drip"},
        "larger than 100,000 bytes": {"/flood", "/huge"},
        "no answer": {"/silent"},
        "over the limit of 3 queries for one path": {"/month?4"},
        "over the limit of 3 dates in a calendar": {"/2026/3", "/2026/4"},
        "redirects in a loop": {"/ping", "/pong"},
    }
    assert "/a/b/c" in site.seen


def test_an_endless_chain_of_redirects_ends_at_the_limit_of_depth(site):
    site.pages["*"] = lambda request: page(status=302, Location=f"{request.path}/on")
    assert left_out(site.check("/a", users=(), limits={"depth": 2})) == {
        "more than 2 links deep": ["/a/on/on/on"]
    }


def test_a_site_that_shows_nothing_is_no_clean_result(site):
    with pytest.raises(
        freshcdn.InputError, match=r"no answer from http://127.0.0.1:\d+: it cannot be reached"
    ):
        freshcdn.check(f"http://127.0.0.1:{free_port()}")
    for answer, said in [
        (page(status=302, Location="/"), "redirects in a loop"),
        (page(status=403), "/ answers 403"),
        (page(status=500), "/: status 500"),
    ]:
        site.pages = {"*": answer}
        (problem,) = site.check().problems
        assert problem.startswith("No page could be examined")
        assert said in problem


def test_a_site_that_goes_down_or_takes_too_long_is_a_problem(site):
    site.pages = {"*": lambda _: page(links(*range(30))) if len(site.seen) < 50 else None}
    assert site.check(users=()).problems[0].startswith("The site stopped answering")
    site.pages = {"*": lambda _: time.sleep(0.1) or page(links(f"/{secrets.token_hex()}"))}
    assert "s were not enough" in site.check(users=(), limits={"seconds": 0.5}).problems[0]


def test_it_keeps_to_its_rate_and_waits_when_asked(site):
    arrivals, seen = [], count()

    def limited(request):
        arrivals.append(time.monotonic())
        return page("slow down", status=429, Retry_After=1) if next(seen) == 7 else page(request.who)

    site.pages = {"*": limited}
    result = site.check(like=FASTLY, users=USERS[0], limits={"rate": 200})
    assert errors(result) == {("leak", "/")}
    assert "asked 1 time for a pause" in repr(result)
    # Load only stretches these. The first request may have been slow to arrive, so it is left out.
    assert arrivals[8] - arrivals[7] >= 0.99
    assert arrivals[-1] - arrivals[0] >= (len(arrivals) - 2) / 200
