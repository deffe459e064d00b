"""A made-up shop to try things on: a week of its log, its changes, and a scenario that replays them."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from freshcdn._policies.interface.model import Floats, Ints
from freshcdn.advice.units import DAY, HOUR, MINUTE
from freshcdn.core.errors import InputError
from freshcdn.results.output import write_atomically

START = 1_740_960_000
"""Monday, 3 March 2025."""


@dataclass(frozen=True)
class Section:
    url: Callable[[int], str]
    """From a number below `urls`. Popularity falls with it, by Zipf's law."""
    urls: int
    share: float
    changes_every: float | None
    """The mean seconds between two changes of one URL."""


@dataclass(frozen=True, eq=False)
class Events:
    """In order of time, in seconds from START."""

    time: Floats
    url: Ints


def hashed(number: int) -> str:
    return hashlib.sha256(str(number).encode()).hexdigest()[:8]


_SHOP = (
    Section(lambda n: "/", 1, 0.10, HOUR),
    Section(lambda n: f"/p/{1000 + n}", 200, 0.27, 5 * DAY),
    Section(lambda n: f"/p/{1000 + n}/reviews", 200, 0.12, 8 * HOUR),
    Section(lambda n: f"/api/stock/{1000 + n}", 50, 0.08, 30 * MINUTE),
    Section(lambda n: f"/blog/notes-{hashed(n)[:4]}", 30, 0.08, 30 * DAY),
    Section(lambda n: f"/assets/{hashed(n)}.{('js', 'css', 'png')[n % 3]}", 150, 0.35, None),
)


def draw(
    sections: Sequence[Section], reads: int, seconds: float, seed: int
) -> tuple[list[str], Events, Events]:
    """URLs, reads that rise and fall with the day, and changes at random times."""
    random = np.random.default_rng(seed)
    urls = [section.url(number) for section in sections for number in range(section.urls)]
    zipf = [1 / np.arange(1, section.urls + 1) for section in sections]
    weights = np.concatenate(
        [each.share * ranks / ranks.sum() for each, ranks in zip(sections, zipf, strict=True)]
    )
    times = random.uniform(0, seconds, 4 * reads)
    times = times[random.random(len(times)) < (1 - 0.5 * np.cos(2 * np.pi * times / DAY)) / 1.5][:reads]
    read = Events(np.sort(times), random.choice(len(urls), len(times), p=weights / weights.sum()))
    rates = np.repeat(
        [1 / (each.changes_every or np.inf) for each in sections], [each.urls for each in sections]
    )
    changed = random.permutation(np.repeat(np.arange(len(urls)), random.poisson(rates * seconds)))
    return urls, read, Events(np.sort(random.uniform(0, seconds, len(changed))), changed)


def log_lines(urls: Sequence[str], reads: Events) -> Iterator[str]:
    for at, url in zip(reads.time.tolist(), reads.url.tolist(), strict=True):
        date = time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(START + at))
        yield f'192.0.2.1 - - [{date} +0000] "GET {urls[url]} HTTP/1.1" 200 2048 "-" "Mozilla/5.0"\n'


def change_lines(urls: Sequence[str], changes: Events) -> Iterator[str]:
    yield "time,key\n"
    for at, url in zip(changes.time.tolist(), changes.url.tolist(), strict=True):
        yield f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime(START + at))},{urls[url]}\n"


def write_sample(folder: Path) -> None:
    urls, reads, changes = draw(_SHOP, 200_000, 7 * DAY, seed=1)
    texts = {
        "access.log": "".join(log_lines(urls, reads)),
        "changes.csv": "".join(change_lines(urls, changes)),
        "policies.toml": (files("freshcdn.advice") / "bundled" / "policies.toml").read_text(encoding="utf-8"),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            if (path := folder / name).exists() and (
                path.stat().st_size != len(text) or path.read_bytes() != text.encode()
            ):
                raise InputError(f"{path} exists already, and is not the sample's; name another folder")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {reason}") from None
    for name, text in texts.items():
        write_atomically(folder / name, text)
