"""Made-up sites of many shapes, and a judge of rules that shares no code with `advise`."""

import fnmatch
import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from freshcdn.advice.sample import Events, Section, change_lines, draw, hashed, log_lines

MINUTE, HOUR, DAY = 60, 3600, 86_400
WORDS = re.findall(
    r"\w+", "red old new fast blue tiny best cheap green plain lamp desk shoe coat book mug pen map hat bag"
)


def slug(number):
    return "-".join(WORDS[(number // 20**place + 7 * place * number) % 20] for place in range(3))


def asset(number):
    return f"/static/{WORDS[number % 20]}.{hashed(number)}.{('js', 'css', 'woff2')[number % 3]}"


def by_id(form):
    return lambda number: form.format(number + 1)


def by_slug(form):
    return lambda number: form.format(slug(number))


SHAPES = {
    "ids": [
        Section(by_id("/"), 1, 0.1, 5 * MINUTE),
        Section(by_id("/p/{}"), 2000, 0.3, 2 * DAY),
        Section(by_id("/p/{}/reviews"), 2000, 0.15, 2 * HOUR),
        Section(by_id("/api/stock/{}"), 300, 0.1, 2 * MINUTE),
        Section(by_id("/api/shops/{}"), 50, 0.05, 5 * DAY),
        Section(asset, 300, 0.3, None),
    ],
    "slugs": [
        Section(by_slug("/{}"), 1500, 0.4, 3 * DAY),
        Section(by_slug("/{}/comments"), 1500, 0.15, 30 * MINUTE),
        Section(by_slug("/tag/{}"), 60, 0.1, 3 * HOUR),
        Section(by_id("/live"), 1, 0.1, 30),
        Section(by_slug("/uploads/2024/{}.jpg"), 900, 0.25, None),
    ],
    "queries": [
        Section(by_id("/index.php?view=article&id={}"), 1000, 0.4, 4 * DAY),
        Section(by_id("/index.php?view=scores&id={}"), 40, 0.2, 3 * MINUTE),
        Section(by_slug("/search?q={}"), 5000, 0.1, HOUR),
        Section(lambda n: f"/theme/{WORDS[n % 20]}.css?v={hashed(n)}", 40, 0.3, None),
    ],
    "languages": [
        Section(lambda n, form=form: form.format(("en", "de", "fr", "es")[n % 4], hashed(n // 4)), *rest)
        for form, *rest in (
            ("/{}/docs/{}", 2000, 0.5, 10 * DAY),
            ("/{}/prices/{}", 200, 0.2, 10 * MINUTE),
            ("/{}/news/{}", 400, 0.3, 6 * HOUR),
        )
    ],
    "extensions": [
        Section(by_id("/tv/{}/index.m3u8"), 30, 0.3, MINUTE),
        Section(by_id("/tv/{}/poster.png"), 500, 0.4, None),
        Section(by_id("/tv/{}/guide.json"), 500, 0.3, 4 * HOUR),
    ],
    "hosts": [
        Section(by_id("http://shop.example/item/{}"), 800, 0.35, 2 * DAY),
        Section(by_id("http://bids.example/item/{}"), 200, 0.25, 5 * MINUTE),
        Section(lambda n: f"http://{('shop', 'bids')[n % 2]}.example{asset(n)}", 200, 0.4, None),
    ],
    "many routes": [
        Section(by_id(f"/api/v1/{word}/{{}}"), 100, 1 / (3 + n), 60 * 3 ** (n * 5 % 9))
        for n, word in enumerate(WORDS)
    ],
    "small": [
        Section(by_id("/"), 1, 0.2, HOUR),
        Section(by_id("/p/{}"), 60, 0.3, DAY),
        Section(by_id("/p/{}/reviews"), 60, 0.2, 3 * HOUR),
        Section(asset, 30, 0.3, None),
    ],
    "mostly static": [
        Section(by_slug("/docs/{}/"), 800, 0.35, 60 * DAY),
        Section(asset, 2000, 0.6, None),
        Section(by_id("/status.json"), 1, 0.05, 10 * MINUTE),
    ],
}


@dataclass
class Site:
    """Two periods of `seconds` each: the log, and what comes after it."""

    urls: list
    route: np.ndarray
    reads: Events
    changes: Events
    seconds: float

    def write(self, folder):
        log, changes = folder / "access.log", folder / "changes.csv"
        log.write_text("".join(log_lines(self.urls, between(self.reads, 0, self.seconds))))
        changes.write_text("".join(change_lines(self.urls, between(self.changes, -np.inf, self.seconds))))
        return log, changes


def between(events, start, end):
    inside = (start <= events.time) & (events.time < end)
    return Events(events.time[inside], events.url[inside])


def made_up(shape, seed, reads=200_000, seconds=3 * DAY, releases=None, bursts=False):
    """With `releases`, half of all URLs change at once that often. With `bursts`, changes come in fives."""
    sections, random = SHAPES[shape], np.random.default_rng([seed, 1])
    urls, read, changed = draw(sections, 2 * reads, 2 * seconds, seed)
    time, url = changed.time, changed.url
    if bursts:
        time, url = np.repeat(time[::5], 5), np.repeat(url[::5], 5)
        time = time + random.exponential(5 * MINUTE, len(time))
    for at in random.uniform(0, 2 * seconds, random.poisson(2 * seconds / releases) if releases else 0):
        batch = np.flatnonzero(random.random(len(urls)) < 0.5)
        time, url = np.append(time, np.full(len(batch), at)), np.append(url, batch)
    order = np.argsort(time)
    route = np.repeat(np.arange(len(sections)), [section.urls for section in sections])
    whole_seconds = Events(np.floor(read.time), read.url), Events(np.floor(time[order]), url[order])
    return Site(urls, route, *whole_seconds, seconds)


def lifetimes_of(urls, rules):
    patterns = [
        (re.compile(fnmatch.translate(re.sub(r"([?\[])", r"[\1]", rule["match"]))), rule["max_age"])
        for rule in rules
    ]
    urls = [url.removeprefix("http://") for url in urls]
    return np.array([next(age for pattern, age in patterns if pattern.match(url)) for url in urls], float)


def play(reads, changes, lifetime):
    """Each URL's fetches and stale responses, from an empty cache."""
    return player(reads, changes)(lifetime)


def player(reads, changes):
    """`play`, for many lifetimes. Each URL's events lie in a stretch of their own on one line of time."""
    start, stretch = reads.time[0], 2 * np.ptp(reads.time) + 2
    changes = between(changes, start, reads.time[-1] + 1)
    times, changed = (np.sort(each.url * stretch + each.time - start) for each in (reads, changes))
    url, following = (times // stretch).astype(int), np.arange(len(times)) + 1
    first_stale = times.searchsorted(np.append(changed, np.inf)[changed.searchsorted(times, "right")])

    def play(lifetime):
        refetch = np.maximum(times.searchsorted(times + lifetime.clip(0, stretch / 2)[url]), following)
        fetched, read, steps = [], 0, memoryview(refetch)
        while read < len(times):
            fetched.append(read)
            read = steps[read]
        fetched = np.array(fetched)
        stale = (refetch - first_stale)[fetched].clip(0)
        return [np.bincount(url[fetched], each, len(lifetime)).astype(float) for each in (None, stale)]

    return play


def best_in_hindsight(site, reads, target):
    """The fewest fetches within the target, with any lifetime for each of the site's true routes."""
    lifetimes = [0, *np.geomspace(1, 2 * site.seconds, 60)]
    played = player(reads, site.changes)
    runs = [played(np.full(len(site.urls), lifetime)) for lifetime in lifetimes]
    fetches, stale = (np.array([np.bincount(site.route, run[at]) for run in runs]).T for at in (0, 1))
    least = np.zeros(int(target * len(reads.time)) + 1)  # by the number of stale responses allowed
    for route_fetches, route_stale in zip(fetches, stale.astype(int), strict=True):
        options = [
            np.append(np.full(count, np.inf), least[: len(least) - count]) + cost
            for cost, count in zip(route_fetches, route_stale, strict=True)
            if count < len(least)
        ]
        least = np.min(options, axis=0)
    return least[-1]


def judge(site, rules, target):
    """In the period after the log: the stale share over the target, and the fetches over the best."""
    reads = between(site.reads, site.seconds, np.inf)
    fetches, stale = play(reads, site.changes, lifetimes_of(site.urls, rules))
    return stale.sum() / len(reads.time) / target, fetches.sum() / best_in_hindsight(site, reads, target)


def next_stale_share(site, rules):
    reads = between(site.reads, site.seconds, np.inf)
    return play(reads, site.changes, lifetimes_of(site.urls, rules))[1].sum() / len(reads.time)


def from_history(path, seed, days, reads=200_000, place=None):
    """Two periods of a file of real changes, with Zipf reads of the keys that exist.

    `place` goes from 0 to 1 through the history, and is random unless given.
    """
    rows = pl.read_csv(path).sort("time", maintain_order=True)
    urls, url = np.unique("/" + rows["key"].to_numpy(), return_inverse=True)
    random, seconds, time = np.random.default_rng(seed), days * DAY, rows["time"].to_numpy().astype(float)
    drawn, span = random.random(), (np.quantile(time, 0.1), time[-1] - 2 * seconds)
    time -= np.floor(np.interp(drawn if place is None else place, (0, 1), span))
    created = time[np.unique(url, return_index=True)[1]]
    weights = (created < 2 * seconds) / (1 + random.permutation(len(urls)))
    at = np.sort(random.integers(0, 2 * seconds, 2 * reads)).astype(float)
    read = random.choice(len(urls), len(at), p=weights / weights.sum())
    exists = at >= created[read]
    return Site(
        list(urls), np.zeros(len(urls), int), Events(at[exists], read[exists]), Events(time, url), seconds
    )
