"""What the origin is told about who asked and where, and what clients are told about the origin."""

import pytest

from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.http.redirects import Redirects
from tests.proxy.stage import FRESH, response

CLAIMS = {
    "Forwarded": "for=192.0.2.1;host=other.test",
    "X-Forwarded-Host": "other.test",
    "X_Forwarded_Host": "other.test",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Port": "1",
    "X-Forwarded-Prefix": "/other",
    "X-Forwarded-Scheme": "http",
    "X-Original-URL": "/other",
    "X-Rewrite-URL": "/other",
    "X-Host": "other.test",
    "X-HTTP-Method-Override": "HEAD",
}


def echo(asked):
    return response(asked.head)


def at(host, target="/"):
    return f"GET {target} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode()


@pytest.mark.parametrize("proxies", ["", "127.0.0.0/8"])
async def test_one_clients_forwarding_fields_never_shape_anothers_page(origin, start_edge, proxies):
    edge = await start_edge(trusted_proxies=proxies)
    origin.script = echo
    for name, value in CLAIMS.items():
        await edge.get(f"/{name}", {name: value})
        assert f"{name}: {value}".encode() not in (await edge.get(f"/{name}")).body


async def test_only_a_trusted_proxy_is_believed(origin, start_edge):
    claims = {**CLAIMS, "X-Real-IP": "192.0.2.1"}
    for proxies in ("192.0.2.0/24", "::1, 127.0.0.1"):
        await (await start_edge(trusted_proxies=proxies)).get("/", claims)
    visitor, proxy = ({name for name in claims if asked[name]} for asked in origin.seen)
    assert visitor == {"X-Forwarded-Proto", "X-HTTP-Method-Override"}
    assert proxy == claims.keys() - {"X_Forwarded_Host"}


async def test_visitors_behind_a_trusted_proxy_share_pages(start_edge):
    edge = await start_edge(trusted_proxies="127.0.0.1")
    notes = []
    for visitor in ("192.0.2.1", "192.0.2.2"):
        fields = {"Forwarded": f"for={visitor};proto=https", "X-Real-IP": visitor, "X-Forwarded-For": visitor}
        notes.append((await edge.get("/", {**fields, "X-Forwarded-Host": "shop.test"})).note)
    assert notes == ["fwd=uri-miss", "hit"]


@pytest.mark.parametrize(
    ("sent", "chain"),
    [
        ([], "127.0.0.1"),
        ([("X-Forwarded-For", "192.0.2.1"), ("x-forwarded-for", "::1")], "192.0.2.1, ::1, 127.0.0.1"),
        ([("X-Forwarded-For", '<script>, "192.0.2.1')], "127.0.0.1"),
        ([("X-Forwarded-For", "192.0.2.1"), ("Connection", "X-Forwarded-For")], "127.0.0.1"),
    ],
)
async def test_the_clients_address_comes_last(origin, edge, sent, chain):
    await edge.get("/", sent)
    assert origin.seen[0]["X-Forwarded-For"] == chain


async def test_a_field_that_the_origin_never_saw_selects_no_variant(origin, edge):
    origin.script = lambda asked: response(
        str(asked["Accept-Language"]).encode(), {**FRESH, "Vary": "Accept-Language"}
    )
    await edge.get("/", {"Accept-Language": "fr", "Connection": "Accept-Language"})
    assert (await edge.get("/", {"Accept-Language": "fr"})).body == b"fr"


async def test_keep_host_keeps_sites_apart_and_a_purge_reaches_them_all(origin, start_edge):
    edge = await start_edge(keep_host=True)
    origin.script = lambda asked: response(asked["Host"].encode())
    asks = [at("a.test"), at("b.test"), at("A.TEST"), at("a.test", "http://b.test/"), at("a.test:81")]
    bodies = [(await edge.send(ask)).body for ask in asks]
    assert (bodies, len(origin.seen)) == ([b"a.test", b"b.test", b"a.test", b"b.test", b"a.test:81"], 3)
    await edge.purge(url="/")
    assert [(await edge.send(ask)).note for ask in asks[:2]] == ["fwd=uri-miss"] * 2


async def test_an_edge_behind_another_keeps_host_scheme_and_chain(origin, start_edge):
    back = await start_edge(keep_host=True, name="back")
    front = await start_edge(keep_host=True, upstream=f"http://127.0.0.1:{back.ports[0]}")
    await front.get("/", {"X-Forwarded-Proto": "https"})
    told = [origin.seen[0][name] for name in ("Host", "X-Forwarded-Proto", "X-Forwarded-For")]
    assert told == ["edge", "https", "127.0.0.1, 127.0.0.1"]


async def test_a_stored_redirect_names_neither_the_upstream_nor_another_clients_host(origin, edge):
    origin.script = lambda asked: response(
        b"", {**FRESH, "Location": f"{asked.target[1:]}://{asked['Host']}/docs/"}, 308
    )
    asks = [at(host, target) for target in ("/http", "/https") for host in ("a.test", "b.test")]
    places = [(await edge.send(ask))["Location"] for ask in asks]
    assert places == ["/docs/", "/docs/", "https://a.test/docs/", "https://b.test/docs/"]


@pytest.mark.parametrize(
    ("upstream", "given", "public"),
    [
        ("app:8000", "HTTP://APP:8000", "/"),
        ("app:8000", "//app:8000?a=1#b", "/?a=1#b"),
        ("app:8000", "https://app:8000/a", "/a"),
        ("app:8000", "http://app:8000//other.test/", "/.//other.test/"),
        ("app:8000", "5; url=http://app:8000/a", "5; url=/a"),
        ("app", "http://app:80/a", "/a"),
        ("localhost:8000", "http://127.0.0.1:8000/a", "/a"),
        ("[::1]:8000", "http://[::1]:8000/a", "/a"),
        ("app:8000", "http://app:80001/a", None),
        ("app:8000", "http://app/a", None),
        ("app", "http://app.test/a", None),
        ("app:8000", "http://app:8000@other.test/", None),
        ("app:8000", "/a?next=http://app:8000/", None),
    ],
)
def test_only_the_upstreams_own_urls_become_paths(upstream, given, public):
    request = Fields([(b"Host", b"shop.test"), (b"X-Forwarded-Proto", b"https")])
    pairs = Redirects(upstream.encode(), tls=False).made_public([(b"Refresh", given.encode())], request)
    assert pairs == [(b"Refresh", (public or given).encode())]
