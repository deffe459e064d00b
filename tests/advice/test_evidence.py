"""Lists of changes as people have them: partial, short, or with other names for the pages than the log's."""

import json

import numpy as np
import pytest

from benchmarks.support.advice_sites import lifetimes_of, slug
from freshcdn import advise
from freshcdn.advice.evidence.families import families_of

START, HOUR, SPAN = 1_780_000_000, 3600, 3 * 86_400
PRODUCTS = [f"/p/{number}" for number in range(100, 120)]


def events(count, urls, start=0, end=SPAN):
    random = np.random.default_rng([count, len(urls)])
    return list(zip(random.integers(start, end, count).tolist(), random.choice(urls, count), strict=True))


READS, EDITS = events(6000, PRODUCTS), events(240, PRODUCTS)


@pytest.fixture
def advised(tmp_path):
    def advised(reads, changes, more=lambda now, url: {}, **options):
        records = ({"time": START + now, "url": url, "status": 200} | more(now, url) for now, url in reads)
        (tmp_path / "log").write_text("\n".join(map(json.dumps, sorted(records, key=lambda r: r["time"]))))
        (tmp_path / "list").write_text("time,key\n" + "".join(f"{START + at},{key}\n" for at, key in changes))
        return advise(tmp_path / "log", changes=tmp_path / "list" if changes else None, **options)

    return advised


def lifetime(advice, url):
    return lifetimes_of([url], advice.rules)[0]


@pytest.mark.parametrize("silent", ["/api/stock/1", "/p/100/reviews", "/p/featured", "/p/100.json", "/"])
@pytest.mark.parametrize("reads", [40, 3000])
def test_what_the_list_leaves_out_gets_no_lifetime_and_the_headline_says_so(advised, silent, reads):
    advice = advised(READS + events(reads, [silent]), EDITS)
    assert lifetime(advice, silent) == 0 < lifetime(advice, "/p/100")
    assert "No change is known for" in advice.to_dict()["verdict"]


@pytest.mark.parametrize("others", [PRODUCTS, ["/logo.png", "/style.css?v=1"]])
def test_a_url_unlike_any_in_the_log_gets_no_lifetime(advised, others):
    advice = advised(READS + events(3000, others), EDITS)
    assert lifetime(advice, "/api/me") == 0 < min(lifetime(advice, url) for url in others)


def test_a_page_that_did_not_change_goes_with_its_kind(advised):
    advice = advised(READS + events(300, ["/p/999"]), EDITS)
    assert lifetime(advice, "/p/999") == lifetime(advice, "/p/100") > 0


def test_other_grounds_are_named_beside_the_headline(advised):
    def etag(now, url):
        return {"etag": f'"{now // (2 * HOUR)}"'} if url.startswith("/live") else {}

    others = events(6000, ["/assets/a.css", "/assets/b.js", "/live/1", "/help/1"])
    document = advised(READS + others, EDITS, etag, changes_every={"/help/*": "7d"}).to_dict()
    routes = {row["grounds"]: row for row in document["routes"] if row["max_age"]}
    assert set(routes) == {"changes", "validators", "stated", "names"}
    assert routes["validators"]["change_interval"] == pytest.approx(2 * HOUR, rel=0.05)
    for words in ("validators for /live/*", "your word for /help/*", "file names alone for /assets/*"):
        assert words in document["verdict"]


@pytest.mark.parametrize("spelt", ["{}.html", "{}/", "{}/index.html", "https://shop.example{}"])
def test_another_spelling_in_the_list_gives_the_same_rules(advised, spelt):
    assert advised(READS, [(at, spelt.format(url)) for at, url in EDITS]).rules == advised(READS, EDITS).rules


@pytest.mark.parametrize("in_log", [False, True])
def test_a_url_with_a_query_changes_when_its_path_does(advised, in_log):
    reads = [(now, f"{url}?utm_source=mail") for now, url in READS]
    if in_log:
        advice = advised(reads + EDITS, [], lambda now, url: {"method": "GET" if "?" in url else "PUT"})
    else:
        advice = advised(reads, EDITS)
    assert lifetime(advice, reads[0][1]) == lifetime(advised(READS, EDITS), "/p/100")


@pytest.mark.parametrize(("start", "end"), [(0, 8), (64, 72), (30, 38)])
def test_only_the_period_that_the_list_covers_is_judged(advised, start, end):
    document = advised(READS, events(200, PRODUCTS, start * HOUR, end * HOUR)).to_dict()
    assert document["log"]["seconds"] == pytest.approx(8 * HOUR, rel=0.05)
    assert "of the log's 3 days are judged" in document["verdict"]


def test_a_part_of_the_list_that_ends_early_is_not_used(advised):
    stock = [f"/stock/{number}" for number in range(5)]
    advice = advised(READS + events(3000, stock), EDITS + events(200, stock, 0, 8 * HOUR))
    assert lifetime(advice, "/stock/1") == 0 < lifetime(advice, "/p/100")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([(at, f"content{url}.md") for at, url in EDITS], "No URL of the log is in the list"),
        ([(at - 30 * SPAN, url) for at, url in EDITS], "before the log begins"),
        ([(at + 30 * SPAN, url) for at, url in EDITS], "after the log ends"),
        ([(10_000 * number, url) for number, url in enumerate(PRODUCTS)], "names each page once"),
    ],
)
def test_a_list_that_misses_the_log_gives_no_rules(advised, tmp_path, changes, cause):
    advice = advised(READS + events(500, ["/a.css"]), changes, out=tmp_path / "out")
    assert not advice.rules and not (tmp_path / "out" / "nginx.conf").exists()
    assert cause in advice.to_dict()["verdict"]


def test_families_keep_a_sites_words_and_lose_its_items():
    expected = {
        "/": "/",
        "/cart": "/cart",
        "/api/v2/stock/17": "/api/v2/stock/*",
        "/p/17/reviews?page=2&sort=new&x=1": "/p/*/reviews?page=*&sort=new",
        "/img/a1.png": "/img/*.png",
        "shop2.example/a*b": "shop2.example/*",
        **{f"/{slug(number)}": "/*" for number in range(20)},
    }
    families = families_of(list(expected))
    assert [families.patterns[family] for family in families.of_url] == list(expected.values())
