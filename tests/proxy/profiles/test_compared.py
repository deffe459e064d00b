"""Writes docs/reference/profiles-compared.md from real runs, and fails if that changes the page."""

from tests.conftest import ROOT

PAGE = ROOT / "docs" / "reference" / "profiles-compared.md"
PROFILES = {
    "standard": "Standard",
    "cloudflare": "Cloudflare",
    "cloudflare:cache-everything": "Everything",
    "cloudfront:caching-optimized": "Optimized",
    "cloudfront:use-origin-cache-control-headers": "Origin headers",
    "fastly": "Fastly",
}
MINUTE = {"Cache-Control": "max-age=60"}
COOKIES = {"Cookie": "session=one"}, {"Cookie": "session=two"}
TOKENS = {"Authorization": "Bearer one"}, {"Authorization": "Bearer two"}
LANGUAGES = {"Accept-Language": "en"}, {"Accept-Language": "fr"}
ALIKE = {}, {}
# What the row says, the two visitors' targets and fields, and the response's status and fields.
STORIES = [
    ("`.css`, no lifetime", ["/a.css"] * 2, ALIKE, 200, {}),
    ("Page, no lifetime", ["/a"] * 2, ALIKE, 200, {}),
    ("Page, `max-age=60`", ["/a"] * 2, ALIKE, 200, MINUTE),
    ("Page, `private`", ["/a"] * 2, ALIKE, 200, {"Cache-Control": "private"}),
    ("Page, `no-store`", ["/a"] * 2, ALIKE, 200, {"Cache-Control": "no-store"}),
    ("Page, `no-cache`", ["/a"] * 2, ALIKE, 200, {"Cache-Control": "no-cache"}),
    ("Page, `max-age=60`, `Set-Cookie`", ["/a"] * 2, ALIKE, 200, MINUTE | {"Set-Cookie": "a=b"}),
    ("`.png`, no lifetime, two sessions", ["/a.png"] * 2, COOKIES, 200, {}),
    ("Page, `max-age=60`, two tokens", ["/a"] * 2, TOKENS, 200, MINUTE),
    (
        "Page, `max-age=60`, `Vary`, two languages",
        ["/a"] * 2,
        LANGUAGES,
        200,
        MINUTE | {"Vary": "Accept-Language"},
    ),
    ("Page, `max-age=60`, two queries", ["/a?q=1", "/a?q=2"], ALIKE, 200, MINUTE),
    ("404 for `.js`, no lifetime", ["/a.js"] * 2, ALIKE, 404, {}),
    ("500 for a page, no lifetime", ["/a"] * 2, ALIKE, 500, {}),
]
LIFETIMES = {1: "1 s", 10: "10 s", 60: "1 min", 180: "3 min", 3600: "1 h", 7200: "2 h", 86_400: "1 day"}
HEAD = """\
# Profiles compared

One visitor fetches a response, and a second then asks for it. A time says for how long the second gets
the first one's copy, and a dash that the origin is asked again. "+ cookie" means that the second also gets
the first one's `Set-Cookie`.

`tests/proxy/profiles/test_compared.py` writes this page from real runs of the edge. It shows the
[profiles](profiles.md), not the vendors' services.
"""


async def cell(site, folder, targets, visitors):
    async def visit(who):
        return await site.get(folder + targets[who], visitors[who])

    # A second before its lifetime ends the copy is still there, and at the end it is not.
    shared, cookie = "–", None
    for seconds, words in LIFETIMES.items():
        await site.edge.purge(prefix="/")
        await visit(0)
        await site.advance(seconds - 1)
        if (reply := await visit(1)).fetches:
            break
        shared, cookie = words, reply["Set-Cookie"]
        await site.advance(1)
        if (await visit(1)).fetches:
            return shared + " + cookie" * bool(cookie)
    assert shared == "–", "its lifetime is not among those tried"
    return shared


async def test_the_page_shows_what_each_profile_does(like, still_clock):
    sites = [await like(name) for name in PROFILES]
    rows = [["Response", *PROFILES.values()], ["---"] * (len(PROFILES) + 1)]
    for number, (words, targets, visitors, status, fields) in enumerate(STORIES):
        sites[0].answers(fields, status)
        rows.append([words, *[await cell(site, f"/{number}", targets, visitors) for site in sites]])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows).replace(
        "| --- " * len(rows[1]), "|---" * len(rows[1])
    )
    legend = "".join(f"- {column}: `{name}`\n" for name, column in PROFILES.items() if ":" in name)
    page = f"{HEAD}\n{table}\n{legend}"
    before = PAGE.read_text() if PAGE.exists() else ""
    if page != before:
        PAGE.write_text(page)
    assert page == before, "the page was out of date, and has been written again: commit it"
