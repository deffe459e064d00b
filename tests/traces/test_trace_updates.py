"""Where updates come from, and that the user is told."""

import json
import math
import re
import subprocess

import numpy as np
import pytest

import freshcdn
from freshcdn.core.errors import InputError
from freshcdn.traces.demand import Demand
from freshcdn.traces.keys import split_key
from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.trace import read_trace
from tests.conftest import ROOT, program
from tests.traces.conftest import events_of

START = 1773532790


def log(*rows):
    """From rows of a second, a URL and further fields."""
    usual = {"method": "GET", "status": 200}
    return "".join(
        json.dumps({"time": START + second, "url": url} | usual | dict(*more)) + "\n"
        for second, url, *more in rows
    )


def changes(*rows):
    return "time,key\n" + "".join(f"{START + second},{key}\n" for second, key in rows)


def writes_of(trace):
    return [(time, key) for time, key, is_write in events_of(trace) if is_write]


def said(trace, text):
    return any(text in note for note in trace.notes)


def test_changes_are_merged_into_the_logs_span(read, saved):
    file = saved(changes((99, "/a"), (10, "/a"), (-50, "/b"), (-5, "/b"), (3, "/unread")), "changes")
    trace = read(log((0, "/a"), (10, "/a"), (20, "/b")), changes=file)
    assert events_of(trace) == [(0, "/a", False), (10, "/a", True), (10, "/a", False), (20, "/b", False)]
    assert (trace.epoch, trace.updates.sources, trace.updates.touched) == (START, ("changes",), 2 / 3)
    assert [part.tolist() for part in (*trace.earlier, *trace.later)] == [[-50, -5], [1, 1], [99], [0]]
    assert np.array_equal(trace.last_write, [math.nan, -5], equal_nan=True)
    assert said(trace, "2 of the 3 keys")


@pytest.mark.parametrize(
    ("changed", "keys"),
    [
        ("docs/index.html", ["a.example/docs/", "a.example/docs/index.html"]),
        ("/é b", ["a.example/%C3%A9%20b"]),
        ("/x", ["a.example/x", "a.example/x?y", "b.example/x"]),
        ("/x.html", ["a.example/x", "a.example/x?y", "b.example/x"]),
        ("https://a.example/x/index.html", ["a.example/x", "a.example/x?y"]),
        ("/docs", ["a.example/docs/", "a.example/docs/index.html"]),
        ("/x?y", ["a.example/x?y"]),
        ("/q?id=1", ["a.example/q?id=1&utm=a"]),
        ("/e\u0301 b", ["a.example/%C3%A9%20b"]),
        ("/x.json", []),
        ("https://B.example:443/x", ["b.example/x"]),
        ("b.example/x", ["b.example/x"]),
        ("other/x", []),
    ],
)
def test_a_changed_url_matches_its_other_spellings(read, saved, changed, keys):
    urls = [
        "a/docs/",
        "a/docs/index.html",
        "a/%C3%A9%20b",
        "a/x",
        "a/x?y",
        "b/x",
        "a/q?id=1&utm=a",
        "a/q?id=12",
    ]
    text = log(*((n, url[1:], {"host": f"{url[0]}.example"}) for n, url in enumerate(urls)))
    trace = read(text, changes=saved(changes((1, changed)), "changes"))
    assert sorted(key for _, key in writes_of(trace)) == keys


def test_changes_that_miss_the_log_are_a_warning_and_no_switch(read, saved):
    for change, words in (((1, "/other"), "0 of the 1 key"), ((9000, "/a"), "no matched change falls")):
        trace = read(log((0, "/a"), (5, "/a")), changes=saved(changes(change), "changes"))
        assert (trace.has_writes, trace.writes) == (True, 0)
        assert trace.notes[0].startswith("Warning")
        assert words in trace.notes[0]


def test_the_documented_git_line_makes_a_file_of_changes(read, tmp_path):
    line = re.search(
        r"^git .*?changes.csv$", (ROOT / "docs" / "guides" / "traces.md").read_text(), re.M | re.S
    )[0]
    (tmp_path / "site" / "é").mkdir(parents=True)
    (tmp_path / "site" / "é" / "a,b.html").write_text("1")
    identity = (
        f"export GIT_COMMITTER_DATE='{START + 4} +0000'; {program('git')} -c user.name=a -c user.email=a@a"
    )
    subprocess.run(
        f"git init -q && git add . && {identity} commit -qm a", shell=True, cwd=tmp_path, check=True
    )
    subprocess.run(line, shell=True, cwd=tmp_path / "site", check=True)
    trace = read(log((0, "/%C3%A9/a,b.html"), (9, "/")), changes=str(tmp_path / "site" / "changes.csv"))
    assert writes_of(trace) == [(4, "/%C3%A9/a,b.html")]


def test_a_new_etag_is_a_change_and_its_disguises_are_not(read):
    tags = ['"1"', 'W/"1"', '"1-gzip"', None, '"2"', '"1"', '"2"']
    rows = [(10 * n, "/a", {"etag": tag}) for n, tag in enumerate(tags)]
    trace = read(log(*rows, (70, "/a", {"etag": '"error"', "status": 503}), (80, "/b")))
    assert writes_of(trace) == [(30, "/a")]
    assert (trace.updates.sources, trace.validated.tolist()) == (("validators",), [True, False])


def test_last_modified_dates_the_change(read):
    old, new = (
        {"resp": {"Last-Modified": [f"Sat, 14 Mar 2026 {at} GMT"]}} for at in ("01:00:00", "23:59:53")
    )
    assert writes_of(read(log((0, "/a", old), (5, "/a", old), (60, "/a", new), (61, "/a", old)))) == [
        (3, "/a")
    ]


def test_a_logged_write_and_its_new_etag_are_one_change(read):
    text = log((0, "/a", {"etag": "1"}), (1, "/a", {"method": "PUT"}), (2, "/a", {"etag": "2"}))
    assert writes_of(read(text)) == [(1, "/a")]


def test_one_delete_does_not_silently_end_the_drawn_updates(saved):
    reads = [(second, f"/{second % 5}") for second in range(300)]

    def replay(rows, **trace):
        scenario = {
            "trace": {"path": saved(log(*rows)), **trace},
            "policy": {"name": "fixed-ttl", "seconds": 99},
        }
        results = freshcdn.simulate(scenario, overrides={"catalog.update_rate": 0.1})
        return results["fixed-ttl"]["simulated"]["stale"], " ".join(results.to_dict()["notes"])

    drawn, notes = replay(reads)
    assert drawn > 0
    assert "drawn from [catalog]" in notes
    with_delete = [*reads, (7, "/other", {"method": "DELETE"})]
    stale, notes = replay(with_delete)
    assert stale == 0
    assert re.search(r'Warning: updates come from 1 write.*0\.0% of the reads.*updates = "catalog"', notes)
    assert replay(with_delete, updates="catalog")[0] == drawn


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        ({"updates": "changes"}, "names no file"),
        ({"updates": ["catalog", "writes"]}, "stand alone"),
        ({"updates": "validators"}, "logs no ETag"),
        ({"changes": "missing.csv"}, "cannot read"),
    ],
)
def test_a_source_that_is_not_there_is_refused(saved, trace, message):
    with pytest.raises(InputError, match=message):
        freshcdn.plan({"trace": {"path": saved(log((0, "/a"))), **trace}})


def test_changes_alone_get_reads_from_each_keys_first_write_on(saved):
    settings = TraceSettings(changes=saved(changes((0, "a"), (6000, "b"), (10_000, "a"))))
    events = events_of(read_trace(settings, Demand(request_rate=2, zipf=0, seed=1)))
    assert events == events_of(read_trace(settings, Demand(request_rate=2, zipf=0, seed=1)))
    for key, created in (("a", 0), ("b", 6000)):
        own = [(time, is_write) for time, name, is_write in events if name == key]
        assert own[0] == (created, True)
        # Each key has a rate of 1; four standard errors of a Poisson count.
        assert len(own) == pytest.approx(10_000 - created, abs=4 * math.sqrt(10_000 - created))
    with pytest.raises(InputError, match=r"past the limit.*makes a million"):
        freshcdn.plan({"trace": {"changes": settings.changes}, "catalog": {"request_rate": 1e6}})


def test_a_key_splits_into_host_and_target():
    keys = ["/a?b", "shop.example/a", "https://Shop.example:443", "opaque"]
    assert list(map(split_key, keys)) == [
        ("", "/a?b"),
        ("shop.example", "/a"),
        ("shop.example", "/"),
        ("", "opaque"),
    ]
