"""How `advise` does in the period after its log, and how long it takes beside `inspect`."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import freshcdn
from benchmarks.logs import measure, write_apart
from benchmarks.support import advice_sites as sites

MOST_STALE, MOST_REQUESTS, MOST_RULES = 1, 1.4, 20
MOST_RATIO, MOST_TIME = 5, 12
TARGETS = (0.002, 0.01, 0.05)
HISTORIES = {"peps": 365, "tldr": 180, "fires": 30}
"""The days of log for each."""


def trial(title: str, make: Callable[[int], sites.Site], seeds: int) -> bool:
    """Prints a row."""
    stale, requests, rules, warned = [], [], [], []
    for seed in range(seeds):
        site = make(seed)
        with TemporaryDirectory() as folder:
            log, changes = site.write(Path(folder))
            for target in TARGETS:
                advice = freshcdn.advise(log, changes=changes, stale=target)
                over_target, over_best = sites.judge(site, advice.rules, target)
                stale.append(over_target)
                requests.append(over_best)
                rules.append(len(advice.rules))
                warned.append(bool(advice.warnings))
    promised = np.array(stale)[~np.array(warned)]
    missed = int((promised > MOST_STALE).sum())
    worst = f"{promised.max():.2f}" if len(promised) else "-"
    best = f"{np.median(requests):.2f}, {max(requests):.2f}"
    cells = title, len(stale), sum(warned), missed, worst, f"{np.median(stale):.2f}", best, max(rules)
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    return not missed and max(rules) <= MOST_RULES and max(requests) <= MOST_REQUESTS


def quality(seeds: int) -> bool:
    print("| Site | Runs | Warned | Missed unwarned | Worst stale unwarned | Median stale |", end="")
    print(" Requests over the best: median, worst | Most rules |")
    met = [trial(shape, partial(sites.made_up, shape), seeds) for shape in sites.SHAPES]
    met.append(trial("ids, changes in bursts", partial(sites.made_up, "ids", bursts=True), seeds))
    met.append(trial("ids, daily releases", partial(sites.made_up, "ids", releases=sites.DAY), seeds))
    met.append(trial("ids, 20,000 requests", partial(sites.made_up, "ids", reads=20_000), seeds))
    return all(met)


def ranges(data: Path, periods: int, first: float) -> bool:
    """Periods spread evenly over half of each history. The method was settled on the first halves."""
    print("| History | Runs | Range held | Above it | Median range ÷ target | Warned | Missed unwarned |")
    held = []
    for name, days in HISTORIES.items():
        runs = []
        for seed in range(periods):
            place, target = first + (seed + 0.5) / periods / 2, TARGETS[seed % len(TARGETS)]
            site = sites.from_history(data / f"{name}-changes.csv.gz", seed, days, 50_000, place)
            with TemporaryDirectory() as folder:
                log, changes = site.write(Path(folder))
                advice = freshcdn.advise(log, changes=changes, stale=target)
            if advice.rules:  # a list that has fallen silent gives none
                shares = *advice.to_dict()["stale_range"], sites.next_stale_share(site, advice.rules)
                runs.append((*np.divide(shares, target), bool(advice.warnings)))
        low, high, stale, warned = np.array(runs).T
        inside = (low <= stale) & (stale <= high)
        held += inside.tolist()
        counts = inside.sum(), (stale > high).sum(), f"{np.median(low):.2f} to {np.median(high):.2f}"
        cells = f"{name}, {days} days", len(runs), *counts, int(warned.sum()), (stale[warned == 0] > 1).sum()
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    return np.mean(held) >= 0.9


def speed(rows: int) -> bool:
    seconds = []
    with TemporaryDirectory() as folder:
        log, changes = Path(folder, "access.log"), Path(folder, "changes.csv")
        random, keys = np.random.default_rng(1), rows // 10
        for length, repeats in ((rows, 3), (10 * rows, 1)):
            write_apart(log, "combined", length, keys)
            times = 1.77e9 + np.sort(random.uniform(0, length / 20, length // 50))
            changed = zip(times, random.integers(keys, size=len(times)), strict=True)
            changes.write_text("time,key\n" + "".join(f"{at:.0f},/item/{n}?page=1\n" for at, n in changed))
            inspect, _ = measure(["-m", "freshcdn", "inspect", str(log)], repeats)
            advise, peak = measure(["-m", "freshcdn", "advise", str(log), "--changes", str(changes)], repeats)
            print(f"{length:,} lines: {advise:.1f} s, {advise / inspect:.1f} × inspect, {peak:,.0f} MiB")
            seconds.append((advise, inspect))
    print(f"Ten times the lines: {seconds[1][0] / seconds[0][0]:.1f} × the time")
    return seconds[0][0] <= MOST_RATIO * seconds[0][1] and seconds[1][0] <= MOST_TIME * seconds[0][0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["quality", "range", "speed"])
    parser.add_argument(
        "--data", type=Path, help="the folder of the histories in docs/evidence/real-traces.md"
    )
    parser.add_argument("--periods", type=int, default=30, help="of each history")
    parser.add_argument("--half", type=int, choices=[1, 2], default=2, help="of each history")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    if options.part == "range":
        if not options.data:
            parser.error("range needs --data")
        sys.exit(not ranges(options.data, options.periods, (options.half - 1) / 2))
    sys.exit(not (speed(options.rows) if options.part == "speed" else quality(options.seeds)))
