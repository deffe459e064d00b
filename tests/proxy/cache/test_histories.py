"""Random histories of visitors, reloads, 304s, purges and changing fields, held against a simple model.

The model knows nothing of caching. Each body says whom it was made for and which version it is, and each
page has a floor: the oldest version that may still be served.
"""

import asyncio
import random
from dataclasses import dataclass, field

import pytest

from tests.proxy.stage import lines, response

USERS = ("guest", "guest", "one", "two")
LIFETIMES = (
    "max-age=600",
    "max-age=0",
    "no-cache, max-age=600",
    "max-age=60, stale-while-revalidate=600",
    "s-maxage=60, stale-while-revalidate=600, stale-if-error=600",
    "public, max-age=60, stale-if-error=600",
)
PADDING = b"." * 300


@dataclass
class Page:
    personal: str | None
    """How it says that it differs by user: `vary`, `private`, or `silent`, by stating no lifetime."""
    control: str = LIFETIMES[0]
    by_language: bool = False
    status: int = 200
    version: int = 1
    floor: int = 1
    trouble: str | None = None
    floors: dict = field(default_factory=dict)
    """For one visitor's variant, once a reload has brought it."""


class Site:
    def __init__(self, rng):
        self.rng = rng
        self.pages = {f"/{kind}": Page(kind) for kind in (None, "vary", "private", "silent")}

    async def answer(self, asked):
        page, rng = self.pages[asked.target], self.rng
        if page.trouble == "error":
            yield response(b"", {}, 503)
            return
        if page.status != 200:
            refusal = {"Cache-Control": rng.choice(["no-store", "max-age=600"])}
            yield response(b"a refresh" if asked["If-None-Match"] else b"", refusal, page.status)
            return
        user = (asked["Cookie"] or "").partition("user=")[2] or "guest"
        language = asked["Accept-Language"] if page.by_language else "any"
        fields = {"ETag": f'"{page.version}"', "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
        if page.personal != "silent":
            fields["Cache-Control"] = "private, max-age=600" if page.personal == "private" else page.control
        vary = ["Accept-Language"] * page.by_language + ["Cookie"] * (page.personal == "vary")
        if asked["If-None-Match"] == fields["ETag"]:  # as from a framework whose view has not run
            careless = {
                "Vary": rng.choice(["Accept-Encoding", "Accept-Language"]),
                "Cache-Control": "max-age=600",
            }
            yield response(
                fields=fields | dict(rng.sample(sorted(careless.items()), rng.randrange(3))), status=304
            )
            return
        body = f"{user if page.personal else 'all'} {language} {page.version} ".encode() + PADDING
        fields |= {"Vary": ", ".join(vary)} if vary else {}
        chunked, cut = rng.random() < 0.5, page.trouble == "cut"
        framing = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n" if chunked else b"Content-Length: %d\r\n\r\n"
        yield b"HTTP/1.1 200 OK\r\n" + lines(fields) + framing % len(body) + body[:100]
        for _ in range(rng.randrange(10)):
            await asyncio.sleep(0)
        yield None if cut else body[100:] + b"\r\n0\r\n\r\n" * chunked


async def visit(edge, site, target, reload=False):
    page, rng = site.pages[target], site.rng
    user, language = rng.choice(USERS), rng.choice(["en", "fr"])
    cookies = [f"_ga={rng.random()}"] * rng.randrange(2) + [f"user={user}"] * (user != "guest")
    fields = {"Accept-Language": language} | ({"Cookie": "; ".join(cookies)} if cookies else {})
    if reload:
        fields["Cache-Control"] = rng.choice(["no-cache", "max-age=0"])
    floor = max(page.floor, page.floors.get((user, language), 0))
    try:
        got = await edge.get(target, fields)
    except (ConnectionError, asyncio.IncompleteReadError):
        return None  # a client can tell that this is no whole response
    if got.status == 200:
        made_for, spoken, version, padding = got.body.decode().split()
        assert padding.encode() == PADDING, "a cut body"
        assert made_for in ("all", user) and spoken in ("any", language), "a body made for another"
        assert int(version) >= floor, "a withdrawn body"
        if reload and "stale-if-error" not in got.note:
            page.floors[user, language] = int(version)
    elif got.body == b"a refresh" and got.note.startswith("fwd"):
        page.floor = page.version
    return got


@pytest.mark.parametrize("seed", range(6))
async def test_no_visitor_gets_anothers_body_or_a_cut_or_withdrawn_one(origin, start_edge, seed):
    rng = random.Random(seed)
    site, edge, hits = Site(random.Random(seed)), await start_edge(harmless_cookies="_ga"), 0
    origin.script = site.answer
    events = {
        "visit": 10,
        "crowd": 2,
        "reload": 4,
        "edit": 2,
        "withdraw": 1,
        "purge": 1,
        "age": 2,
        "trouble": 2,
    }
    for event in rng.choices(list(events), list(events.values()), k=400):
        target, page = rng.choice(list(site.pages.items()))
        if event in ("visit", "reload", "crowd"):
            visits = (
                visit(edge, site, target, event == "reload") for _ in range(5 if event == "crowd" else 1)
            )
            hits += sum(bool(got and got.note.startswith("hit")) for got in await asyncio.gather(*visits))
        elif event == "edit":
            page.version, page.status = page.version + 1, 200
            page.control, page.by_language = rng.choice(LIFETIMES), rng.random() < 0.5
        elif event == "withdraw":
            page.version, page.status = page.version + 1, rng.choice([301, 302, 401, 403, 404, 410])
        elif event == "purge":
            await edge.purge(url=target)
            page.floor = page.version
        elif event == "age":
            await edge.advance(rng.choice([30, 100, 1000]))
        else:
            page.trouble = rng.choice([None, None, None, "error", "cut"])
    assert hits > 20  # an edge that stored nothing would pass all the rest
