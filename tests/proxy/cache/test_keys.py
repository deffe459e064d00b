"""The settings that make more requests share a response."""

import pytest
from pydantic import ValidationError

from freshcdn._proxy.http.normalising import IgnoredParameters, folded_encodings
from freshcdn._proxy.settings import EdgeSettings
from tests.proxy.stage import FRESH, response

TRACKING = {"ignore_parameters": "utm_*,gclid"}


@pytest.mark.parametrize(
    ("target", "key"),
    [
        ("/a?utm_source=x", "/a"),
        ("/a?gclid&utm_=&", "/a"),
        ("/a?b=%2F&utm_source=x&a=1", "/a?b=%2F&a=1"),
        ("/a?", "/a?"),
        ("/utm_a?q=utm_x&gclid2=1&xgclid=1", "/utm_a?q=utm_x&gclid2=1&xgclid=1"),
    ],
)
def test_only_the_named_parameters_are_dropped(target, key):
    assert IgnoredParameters(["utm_*", "gclid"]).strip(target.encode()) == key.encode()


async def test_an_ignored_parameter_neither_splits_the_cache_nor_shapes_the_page(origin, start_edge):
    edge = await start_edge(**TRACKING)
    origin.script = lambda asked: response(asked.target.encode())
    answers = [await edge.get(f"/a?{query}") for query in ("id=1&gclid=mine", "utm_source=x&id=1", "id=1")]
    assert {got.body for got in answers} == {b"/a?id=1"} and len(origin.seen) == 1


@pytest.mark.parametrize("how", ["url", "prefix", "plain url", "POST"])
async def test_a_purge_finds_a_response_whose_key_lost_a_parameter(start_edge, how):
    edge, target = await start_edge(**TRACKING, workers=2 if how == "url" else 1), "/a?utm_source=x&id=1"
    await edge.get(target)
    if how == "POST":
        await edge.get(target, method="POST")
    else:
        await edge.purge(**({"url": "/a?id=1"} if how == "plain url" else {how: target}))
    assert (await edge.get("/a?id=1&gclid=2")).note == "fwd=uri-miss"


@pytest.mark.parametrize(
    ("accepted", "folded"),
    [
        (b"gzip, deflate, br, zstd", b"br, gzip"),
        (b"X-GZIP;q=0.5, br; q=0.0", b"gzip"),
        (b"*, gzip;q=0", b"br"),
        (b"deflate", b"identity"),
        (None, b"identity"),
    ],
)
def test_folding_never_allows_a_coding_that_the_client_did_not(accepted, folded):
    assert folded_encodings(accepted) == folded == folded_encodings(folded)


async def test_browsers_share_one_variant_when_encodings_are_folded(origin, start_edge):
    edge = await start_edge(fold_accept_encoding=True)
    varied = {**FRESH, "Vary": "Accept-Encoding"}
    origin.script = lambda asked: response(asked["Accept-Encoding"].encode(), varied)
    asks = ("gzip, deflate, br, zstd", "br, gzip, deflate", "gzip")
    answers = [await edge.get(fields={"Accept-Encoding": accepted}) for accepted in asks]
    assert [got.body for got in answers] == [b"br, gzip", b"br, gzip", b"gzip"] and len(origin.seen) == 2
    await edge.purge(url="/")
    assert await edge.metric("occupancy") == 0


@pytest.mark.parametrize("reload", ["no-cache", "max-age=0", "min-fresh=9000"])
async def test_reloads_can_be_ignored(origin, start_edge, reload):
    edge = await start_edge(ignore_reloads=True)
    notes = [(await edge.get(fields={"Cache-Control": reload, "Pragma": "no-cache"})).note for _ in range(2)]
    assert notes == ["fwd=uri-miss", "hit"]
    assert origin.seen[0]["Cache-Control"] is origin.seen[0]["Pragma"] is None


async def test_a_reload_that_is_ignored_still_keeps_its_response_out_of_the_store(start_edge):
    edge = await start_edge(ignore_reloads=True)
    await edge.get(fields={"Cache-Control": "no-cache, no-store"})
    assert (await edge.get()).note == "fwd=uri-miss"


def test_a_name_with_a_value_is_refused():
    with pytest.raises(ValidationError, match="harmless_cookies"):
        EdgeSettings(upstream="http://a", redis="redis://b", harmless_cookies="theme=dark")
