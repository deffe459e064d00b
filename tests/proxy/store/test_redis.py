import asyncio
import contextlib
import random
import signal
from time import sleep, time

import pytest

from freshcdn._proxy.counters import Counters
from freshcdn._proxy.http.fields import Fields
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.store.entry import Entry
from freshcdn._proxy.store.keys import EVERYTHING, Purge
from freshcdn._proxy.store.redis_tier import RedisTier
from freshcdn._proxy.tasks import Tasks
from freshcdn.core.errors import RunError
from tests.conftest import RealRedis, free_port
from tests.proxy.stage import FRESH, response, until


def entry(body, order=0, tags=b""):
    return Entry(200, b"OK", Fields([(b"Cache-Tag", tags)]), body, time(), 600, order)


@pytest.fixture
async def open_tier(redis_server):
    """A tier that reads and writes, but does not follow the purge log."""
    async with contextlib.AsyncExitStack() as stack:

        async def opened(space="space", **given):
            settings = EdgeSettings(upstream="http://127.0.0.1", redis=redis_server.url, **given)
            tier, tasks = (
                RedisTier(settings, space, Counters(), lambda purge: None, lambda advance: None),
                Tasks(),
            )
            stack.push_async_callback(tier.close)
            stack.push_async_callback(tasks.cancel)
            await tier.open()
            tasks.start(tier.keep_reading())
            return tier

        yield opened


async def test_redis_itself_refuses_a_write_that_an_unheard_purge_covers(open_tier):
    deaf, other = await open_tier(), await open_tier()
    other.announce(Purge(b"/a"))
    await other.flush()
    keys = [b"/a", b"/a\nvariant", b"/ab"]
    for key in keys:
        deaf.write(key, entry(b"old"))
    await deaf.flush()
    assert [await other.read(key) is not None for key in keys] == [False, False, True]


@pytest.mark.parametrize("soft", [False, True])
async def test_redis_itself_refuses_a_write_that_an_unheard_tag_covers(open_tier, soft):
    deaf, other = await open_tier(), await open_tier()
    other.announce(EVERYTHING._replace(tag=b"news", soft=soft))
    await other.flush()
    tags = {b"/a": b"a News", b"/b": b"newsletter"}
    for key, value in tags.items():
        deaf.write(key, entry(b"old", tags=value))
    await deaf.flush()
    assert [await other.read(key) is not None for key in tags] == [False, True]


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("tag", [b"", b"news"])
async def test_a_purge_too_long_for_one_script_reaches_every_entry(open_tier, redis, tag, soft):
    tiers = [await open_tier(space) for space in ("one", "two")]
    keys = [b"/%d" % number for number in range(1300)]
    for tier in tiers:
        for key in keys:
            tier.write(key, entry(b"old", tags=b"news"))
        await tier.flush()
    # As the first release leaves a space: with no tag indexed.
    await redis.zremrangebylex("freshcdn:v1:two:keys", b"[\xff", "+")
    await redis.hdel("freshcdn:v1:two:entries", "indexed", *(b"\xff" + key for key in keys))
    tiers[0].announce(EVERYTHING._replace(tag=tag, soft=soft))
    assert await tiers[0].flush()
    for tier in tiers:
        left = [each async for _, each in tier.scan()]
        assert len(left) == len(keys) * soft and all(each.born + each.lifetime <= time() for each in left)


async def test_redis_itself_refuses_an_older_entry(open_tier):
    tier = await open_tier()
    for body, order in ((b"new", 2), (b"old", 1)):
        tier.write(b"/", entry(body, order))
        await tier.flush()
    assert (await tier.read(b"/")).body == b"new"


async def test_cancelled_reads_never_hand_their_reply_to_another(open_tier):
    tier, rng = await open_tier(), random.Random(1)
    keys = [b"/%d" % number for number in range(500)]
    for key in keys:
        tier.write(key, entry(key))
    await tier.flush()
    for _ in range(5):
        reads = {key: asyncio.ensure_future(tier.read(key)) for key in keys}
        for key in rng.sample(keys, 250):
            await asyncio.sleep(0)
            reads.pop(key).cancel()
        assert all([(await read).body == key for key, read in reads.items()])


async def test_a_restarted_edge_serves_what_redis_holds_for_its_upstream(origin, open_edge):
    origin.script = response(fields={**FRESH, "Vary": "A", "Age": "50"})
    async with open_edge() as edge:
        await edge.get()
    async with open_edge() as edge:
        got = await edge.get()
        assert (got.note, got.body, int(got["Age"]) >= 50) == ("hit; detail=redis", b"body", True)
    async with open_edge(upstream=f"http://localhost:{origin.port}") as edge:
        assert (await edge.get()).note == "fwd=uri-miss"


async def test_both_tiers_stay_within_their_bounds(origin, start_edge, redis):
    edge = await start_edge(memory_bytes=200_000, redis_bytes=300_000, max_object_bytes=10_000)
    origin.script = response(b"x" * 10_000)
    for number in range(60):
        await edge.get(f"/{number}")
        await edge.get("/0")
        await edge.purge(url="/flushes-the-writes")
    assert 150_000 < await edge.metric("memory_bytes") <= 200_000
    (entries,) = await redis.keys("*:entries")
    assert 250_000 < sum(map(len, await redis.hvals(entries))) <= await edge.metric("redis_bytes") <= 300_000
    notes = [(await edge.get(f"/{number}")).note for number in (0, 35, 1)]
    assert notes == ["hit", "hit; detail=redis", "fwd=uri-miss"]


async def test_no_client_error_while_redis_restarts(origin, edge, redis_server, redis, caplog):
    origin.script = lambda asked: response(asked.target.encode())
    served = []

    async def traffic():
        while True:
            target = f"/{len(served) % 50}"
            got = await edge.get(target)
            served.append((got.status, got.body) == (200, target.encode()))

    async def more_traffic():
        enough = len(served) + 60
        await until(lambda: len(served) > enough or client.done())

    client = asyncio.ensure_future(traffic())
    await more_traffic()
    redis_server.stop()
    await edge.reaches("redis_up", 0)
    await more_traffic()
    assert len(origin.seen) == 50
    redis_server.start()
    await edge.reaches("redis_up", 1)
    await more_traffic()
    await until(lambda: redis.keys("*:entries"))
    assert client.cancel() and all(served)
    assert [record.message.split()[0] for record in caplog.records] == ["going", "the", "Redis"]


async def test_a_frozen_redis_is_given_up_and_its_older_copies_are_not_served(
    origin, start_edge, redis_server
):
    edge = await start_edge(redis_timeout=0.2, memory_bytes=0)
    origin.script = response(b"old")
    await edge.get()
    await edge.purge(url="/flushes-the-writes")
    redis_server.process.send_signal(signal.SIGSTOP)
    origin.script = response(b"new")
    assert (await edge.get()).body == b"new"
    redis_server.process.send_signal(signal.SIGCONT)
    await edge.reaches("redis_up", 1)
    await edge.purge(url="/flushes-the-writes")
    assert (await edge.get()).body == b"new"


async def test_a_worker_that_was_held_up_does_not_blame_redis(start_edge):
    edge = await start_edge(redis_timeout=0.5)
    await edge.get()
    sleep(0.7)
    await edge.get("/next")
    assert await edge.metric("redis_errors_total") == 0


async def test_the_edge_needs_only_its_own_keys_and_no_admin_command(open_edge, redis, redis_server):
    await redis.set("theirs", "kept")
    rights = ["on", ">secret", "~mine:*", "&mine:*", "+@all", "-@dangerous", "-@admin"]
    await redis.execute_command("ACL", "SETUSER", "edge", *rights)
    async with open_edge(redis=f"redis://edge:secret@127.0.0.1:{redis_server.port}", prefix="mine") as edge:
        await edge.get("/a")
        await edge.purge(prefix="/")
        await edge.get("/b")
        await edge.purge(url="/flushes-the-writes")
        assert await edge.metric("redis_errors_total") == 0
    ours = set(await redis.keys()) - {b"theirs"}
    assert len(ours) == 6 and all([key.startswith(b"mine:v1:") and await redis.ttl(key) > 0 for key in ours])
    assert await redis.get("theirs") == b"kept"


async def test_edges_with_other_prefixes_do_not_hear_each_other(start_edge):
    one, two = await start_edge(prefix="one"), await start_edge(prefix="two")
    await one.get()
    await two.purge(prefix="/")
    await one.purge(url="/flushes-the-writes")
    assert ((await one.get()).note, (await two.get()).note) == ("hit", "fwd=uri-miss")


@pytest.mark.parametrize("running", [False, True])
async def test_an_unusable_redis_is_named_without_its_password(open_edge, tmp_path, running):
    server = RealRedis(tmp_path, "--requirepass", "right")
    server.start()
    port = server.port if running else free_port()
    try:
        with pytest.raises(RunError, match=f"127.0.0.1:{port}") as caught:
            async with open_edge(redis=f"redis://:hunter2@127.0.0.1:{port}"):
                pass
    finally:
        server.stop()
    assert "hunter2" not in str(caught.value)


def test_settings_never_show_a_secret():
    settings = EdgeSettings(upstream="http://origin", redis="redis://:hunter2@host", token="hunter2")
    assert "hunter2" not in repr(settings)
    with pytest.raises(ValueError, match="redis") as caught:
        EdgeSettings(upstream="http://user:hunter2@origin", redis="redis://:hunter2/x@host")
    assert "hunter2" not in str(caught.value)


async def most_commands_in_a_script(redis, tier, work):
    """Commands stand for a script's time, and do not depend on the machine."""
    most, call = 0, tier._script

    async def counted(**arguments):
        nonlocal most
        before = (await redis.info("stats"))["total_commands_processed"]
        answer = await call(**arguments)
        most = max(most, (await redis.info("stats"))["total_commands_processed"] - before)
        return answer

    tier._script = counted
    await work()
    return most


@pytest.mark.parametrize(("count", "tags"), [(6000, 0), (64, 1000)], ids=["many entries", "many tags"])
async def test_no_script_runs_long_however_much_there_is_to_write_or_give_up(open_tier, redis, count, tags):
    roomy, lowered = await open_tier(), await open_tier(redis_bytes=0)

    async def fill():
        for number in range(count):
            roomy.write(b"/%d" % number, entry(b"", tags=b",".join(b"%d" % tag for tag in range(tags))))
        await roomy.flush()
        assert await redis.zcard(roomy.space + ":stored") == count

    async def give_up():
        await lowered.hear_purges()
        writing = asyncio.create_task(lowered.keep_writing())
        await until(lambda: lowered._counters.redis_bytes == 0)
        writing.cancel()

    assert await most_commands_in_a_script(redis, roomy, fill) < 12_000
    assert await most_commands_in_a_script(redis, lowered, give_up) < 12_000
    assert await redis.zcard(roomy.space + ":keys") == 0


async def test_a_long_log_is_followed_page_by_page(open_tier):
    busy, behind = await open_tier(), await open_tier()
    for number in range(450):
        busy.announce(Purge(b"/%d" % number))
    await busy.flush()
    await behind.hear_purges()
    assert (behind._counters.purges, sum(behind._counters.repairs)) == (450, 0)
