"""Each vendor's own SDK, pointed at the edge with made-up credentials."""

import json
from asyncio import to_thread

import boto3
import cloudflare
import fastly
import pytest
from botocore.config import Config
from botocore.exceptions import ClientError
from fastly.api.purge_api import PurgeApi

from tests.proxy.stage import FRESH, Client, request, response, until

PATHS = ["/a/1.css", "/a/2.css?v=1", "/b/caf%C3%A9.css"]
ZONE = "/client/v4/zones/z/purge_cache"
INVALIDATIONS = "/2020-05-31/distribution/E1/invalidation"


@pytest.fixture(autouse=True)
def tagged(origin):
    origin.script = lambda asked: response(
        fields=FRESH
        | dict.fromkeys(["Cache-Tag", "Surrogate-Key"], f"Tag-{asked.target[1]}")
        | {"ETag": '"a"'}
    )


async def purged_by(site, call, *arguments, **options):
    """The indices of the paths that a call takes."""
    for path in PATHS:
        await site.get(path)
    await to_thread(call, *arguments, **options)
    return [number for number, path in enumerate(PATHS) if not await site.is_hit(path)]


def url_of(site):
    return f"http://127.0.0.1:{site.edge.admin_port}"


async def post(site, path, body):
    async with Client(site.edge.admin_port) as client:
        return await client.send(
            request(path, {}, "POST", body if isinstance(body, bytes) else json.dumps(body).encode())
        )


def cloudflare_cache(site, token="any"):
    return cloudflare.Cloudflare(api_token=token, base_url=f"{url_of(site)}/client/v4", max_retries=0).cache


def cloudfront(site, key="any"):
    options = {"aws_access_key_id": key, "aws_secret_access_key": "made-up", "endpoint_url": url_of(site)}
    config = Config(retries={"max_attempts": 0}, defaults_mode="legacy")
    return boto3.client("cloudfront", "us-east-1", config=config, **options)


def invalidate(client, *paths, reference=None, quantity=None):
    listed = {"Quantity": quantity or len(paths), "Items": paths}
    batch = {"Paths": listed, "CallerReference": reference or paths[0][:50]}
    return client.create_invalidation(DistributionId="E1", InvalidationBatch=batch)


async def error_of(call, *arguments, **options):
    with pytest.raises(ClientError) as caught:
        await to_thread(call, *arguments, **options)
    return caught.value.response["ResponseMetadata"]["HTTPStatusCode"], caught.value.response["Error"]["Code"]


def fastly_api(site, token="any"):
    return PurgeApi(fastly.ApiClient(fastly.Configuration(host=url_of(site), api_key={"token": token})))


async def test_cloudflare_purges(like):
    site = await like("cloudflare")
    cache = cloudflare_cache(site)
    for what, taken in (
        ({"files": ["https://edge/a/2.css?v=1", "https://EDGE:8/b/café.css"]}, [1, 2]),
        ({"files": ["https://edge/a/2.css", "https://edge/a/*", "https://other/a/1.css"]}, []),
        ({"prefixes": ["edge/a"]}, [0, 1]),
        ({"hosts": ["other"]}, []),
        ({"hosts": ["edge"]}, [0, 1, 2]),
        ({"tags": ["TAG-B"]}, [2]),
        ({"purge_everything": True}, [0, 1, 2]),
    ):
        assert await purged_by(site, cache.purge, zone_id="z", **what) == taken, what
    assert await purged_by(site, cache.invalidate, zone_id="z", tags=["tag-b"]) == [2]
    assert site.saw["If-None-Match"] == '"a"'


async def test_a_copy_keyed_by_origin_stays_unless_it_is_named(like):
    site, cors = await like("cloudflare"), {"Origin": "https://app.test"}
    await site.get(fields=cors)
    await post(site, ZONE, {"files": ["http://edge/a.css"]})
    assert await site.is_hit("/a.css", cors)
    await post(site, ZONE, {"files": [{"url": "http://edge/a.css", "headers": cors}]})
    assert not await site.is_hit("/a.css", cors)


async def test_cloudflare_refuses(like):
    site = await like("cloudflare")
    for body in (
        *(b"{", [], {}, {"tags": ["a"], "hosts": ["h"]}, {"purge_everything": "yes"}, {"tags": "a"}),
        *(
            {"tags": ["a"] * 101},
            {"tags": ["x" * 1025]},
            {"tags": [7]},
            {"tags": ["\ud800"]},
            {"files": ["/a.css"]},
        ),
        *({"files": [{"url": "http://h/a", "headers": [1]}]}, {"files": ["http://h/a"] * 101}),
        *({"prefixes": [prefix]} for prefix in ("https://h/a", "h/a?b", "h" + "/a" * 32)),
    ):
        reply = await post(site, ZONE, body)
        assert (reply.status, json.loads(reply.body)["success"]) == (400, False), body
    replies = [await post(site, ZONE, {"tags": ["a"]}) for _ in range(26)]
    assert [reply.status for reply in replies] == [200] * 25 + [429]
    await site.advance(replies[-1]["Retry-After"])
    assert (await post(site, ZONE, {"tags": ["a"]})).status == 200


async def test_cloudfront_invalidates(like):
    site = await like("cloudfront:use-origin-cache-control-headers-query-strings", 'tags.field = "Cache-Tag"')
    client = cloudfront(site)
    for paths, taken in (
        (["/a/2.css", "/A/1.css", "/*/1.css"], []),
        (["/a/2.css?v=1", "/b/café.css"], [1, 2]),
        (["/a/*"], [0, 1]),
        (["/a/*"], []),  # its CallerReference is used up
        (["#TAG-b"], [2]),
        (["/*"], [0, 1, 2]),
    ):
        assert await purged_by(site, invalidate, client, *paths) == taken, paths


async def test_cloudfront_refuses(like):
    site = await like("cloudfront:caching-optimized")
    client = cloudfront(site)
    made = await to_thread(invalidate, client, "/<a>&", reference="r")
    assert made["Invalidation"]["InvalidationBatch"]["Paths"]["Items"] == ["/<a>&"]
    assert made["Location"].endswith(f"{INVALIDATIONS}/{made['Invalidation']['Id']}")
    assert (await error_of(invalidate, client, "/b", reference="r"))[1] == "InvalidationBatchAlreadyExists"
    assert await error_of(invalidate, client, "/b", quantity=2) == (400, "InconsistentQuantities")
    for path in ("b", "/" + "x" * 4000, "#tag"):
        assert await error_of(invalidate, client, path) == (400, "InvalidArgument")
    assert await error_of(invalidate, client, *["/c"] * 3001) == (413, "BatchTooLarge")
    assert await error_of(invalidate, client, *["/c*"] * 16) == (400, "TooManyInvalidationsInProgress")
    assert await error_of(client.get_invalidation, DistributionId="E1", Id="I") == (404, "NoSuchInvalidation")
    assert b"MissingBody" in (await post(site, INVALIDATIONS, b"")).body
    assert b"InvalidArgument" in (await post(site, INVALIDATIONS, b"<a>")).body


async def test_a_delayed_invalidation_is_in_progress(like):
    site = await like("cloudfront:caching-optimized", purge_delay=1.5)
    client = cloudfront(site)
    await site.get()
    asked = {
        "DistributionId": "E1",
        "Id": (await to_thread(invalidate, client, "/a.css"))["Invalidation"]["Id"],
    }

    async def completed():
        return (await to_thread(client.get_invalidation, **asked))["Invalidation"]["Status"] == "Completed"

    assert await site.is_hit() and not await completed()
    await until(completed)
    assert not await site.is_hit()


async def test_fastly_purges(like):
    site = await like("fastly")
    api = fastly_api(site)
    assert await purged_by(site, api.purge_single_url, "edge/a/2.css?v=1") == [1]
    assert await purged_by(site, api.purge_single_url, "other/a/1.css") == []
    assert await purged_by(site, api.purge_tag, "service", "tag-a") == []
    assert await purged_by(site, api.purge_tag, "service", "Tag-a", fastly_soft_purge=1) == [0, 1]
    assert site.saw["If-None-Match"] == '"a"'
    assert await purged_by(site, api.bulk_purge_tag, "service", surrogate_key="Tag-b x") == [2]
    assert await purged_by(site, api.purge_all, "service") == [0, 1, 2]
    assert list(json.loads((await post(site, "/service/s/purge", {"surrogate_keys": ["a", "b"]})).body)) == [
        "a",
        "b",
    ]
    assert (await post(site, "/service/s/purge", {"surrogate_keys": ["a"] * 257})).status == 400


async def test_keys_from_the_first_excess_on_are_lost(like):
    site = await like("fastly")
    site.answers(FRESH | {"Surrogate-Key": f"a,b {'x' * 1025} late"})
    await site.get()
    for key, stays in (("late", True), ("a", True), ("a,b", False)):
        await post(site, f"/service/s/purge/{key}", b"")
        assert await site.is_hit() == stays


async def test_with_a_token_only_that_credential_is_taken(like):
    sites = [await like(name, token="secret") for name in ("cloudflare", "cloudfront:amplify", "fastly")]
    calls = [
        lambda token: cloudflare_cache(sites[0], token).purge(zone_id="z", purge_everything=True),
        lambda token: invalidate(cloudfront(sites[1], token), "/*"),
        lambda token: fastly_api(sites[2], token).purge_all("service"),
    ]
    errors = [cloudflare.AuthenticationError, ClientError, fastly.ApiException]
    for site, call, error in zip(sites, calls, errors, strict=True):
        with pytest.raises(error, match="not this edge's token"):
            await to_thread(call, "wrong")
        assert await purged_by(site, call, "secret") == [0, 1, 2]
