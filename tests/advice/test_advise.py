"""The command as people meet it: thin data, bad input, and what it prints and writes."""

import json

import pytest

from freshcdn import InputError, advise, simulate
from tests.commands import freshcdn

DAY = 86_400


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    assert freshcdn("sample", folder).returncode == 0
    return folder


def log_of(folder, urls, seconds=DAY, lines=3000, etag=lambda url, now: None):
    """Even traffic in the edge's own format. A URL that starts with /gone gets a 404."""
    path = folder / "edge.log"
    with path.open("w") as file:
        for number in range(lines):
            url, now = urls[number % len(urls)], number * seconds / lines
            status = 404 if url.startswith("/gone") else 200
            line = {
                "time": 1.7e9 + now,
                "method": "GET",
                "url": url,
                "status": status,
                "etag": etag(url, now),
            }
            print(json.dumps(line), file=file)
    return path


def lifetimes(advice):
    return {rule["match"]: rule["max_age"] for rule in advice.rules}


def test_the_answer_fits_one_screen_and_the_files_are_written(sample, tmp_path):
    done = freshcdn("advise", sample / "access.log", "--changes", sample / "changes.csv", "--out", tmp_path)
    assert done.returncode == 0 and len(done.stdout.splitlines()) <= 32
    for text in (
        "/p/*/reviews",
        "every 8 h",
        "best single lifetime",
        "purging on change",
        "no cache",
        "personal",
    ):
        assert text in done.stdout
    names = {"advice.json", "report.html", "nginx.conf", "varnish.vcl", "cache-control.txt", "rules.json"}
    assert names <= {path.name for path in tmp_path.iterdir()}
    assert "Origin load against staleness" in (tmp_path / "report.html").read_text()


def test_json_is_what_python_gets(sample):
    log, changes = sample / "access.log", sample / "changes.csv"
    printed = json.loads(freshcdn("advise", log, "--changes", changes, "--stale", "2%", "--json").stdout)
    assert printed == advise(log, changes=changes, stale=0.02).to_dict()
    assert printed["format"] == 1 and set(printed["rules"][0]) == {"match", "max_age"}


def test_the_samples_scenario_runs(sample):
    results = simulate(sample / "policies.toml", overrides={"policy": ["no-cache", "pull"]})
    assert results["pull"]["simulated"]["cost"] < results["no-cache"]["simulated"]["cost"] / 2


def test_with_no_changes_it_invents_none(tmp_path):
    advice = advise(log_of(tmp_path, ["/a/1", "/b/1"]), out=tmp_path / "out")
    document = advice.to_dict()
    assert advice.rules == [] and not (tmp_path / "out" / "nginx.conf").exists()
    assert all(row["stale_share"] is None for row in document["by_lifetime"])
    ratios = [row["hit_ratio"] for row in document["by_lifetime"]]
    assert ratios[0] == 0 and ratios[-1] > 0.99
    assert "--changes-every" in repr(advice) and "--access-log" in repr(advice)


def test_a_stated_rate_gives_only_its_own_route_a_lifetime(tmp_path):
    log = log_of(tmp_path, ["/api/1", "/pages/1", "/assets/1"])
    advice = advise(log, changes_every={"/api/*": "2h", "/assets/*": "never"})
    chosen = lifetimes(advice)
    assert 0 < chosen["/api/*"] < 7200 and chosen["/assets/*"] == 365 * DAY and chosen["*"] == 0


def test_logged_validators_show_the_changes(tmp_path):
    def etag(url, now):
        return f'"{now // 1800 if url.startswith("/live") else 0}"'

    chosen = lifetimes(advise(log_of(tmp_path, ["/live/1", "/still/1"], etag=etag), stale="5%"))
    assert 0 < chosen["/live/*"] < 1800 < chosen["/still/*"]


def test_a_route_never_seen_to_change_gets_no_more_than_the_log_justifies(tmp_path):
    log = log_of(tmp_path, ["/still/1"], seconds=3600, etag=lambda url, now: '"same"')
    advice = advise(log, stale="20%")
    assert 0 < max(lifetimes(advice).values()) <= 2400
    low, high = advice.to_dict()["stale_range"]
    assert low == 0 and high > 0.05  # an hour without a change rules out very little


def test_it_says_where_the_origins_own_lifetime_would_win(tmp_path):
    log = log_of(tmp_path, ["/a/1", "/b/1"])
    records = [json.loads(line) for line in log.read_text().splitlines()]
    for record in records:
        record["resp_headers"] = {"Cache-Control": ["max-age=86400" if "/a" in record["url"] else "public"]}
        record["request"] = {"headers": {"Cache-Control": ["no-cache"]}}
    log.write_text("\n".join(map(json.dumps, records)))
    document = advise(log, changes_every={"/a/*": "1d", "/b/*": "1d"}).to_dict()
    assert "would override the advice for /a/*:" in document["verdict"]


def test_today_takes_rules_whose_name_is_in_capitals(tmp_path):
    (tmp_path / "RULES.JSON").write_text('{"format": 1, "rules": [{"match": "*", "max_age": 0}]}')
    totals = advise(log_of(tmp_path, ["/a/1"]), today=[str(tmp_path / "RULES.JSON")]).to_dict()["totals"]
    assert totals["today"]["hit_ratio"] == 0


def test_errors_are_left_out(tmp_path):
    document = advise(log_of(tmp_path, ["/a/1", "/gone/1"]), changes_every="1h").to_dict()
    assert (document["log"]["requests"], document["log"]["errors"]) == (1500, 1500)


def test_a_url_stays_text_in_the_page_and_the_terminal(tmp_path):
    route = "/<script>[bold]/*"
    advice = advise(
        log_of(tmp_path, [route.replace("*", "1")]), changes_every={route: "1h"}, out=tmp_path / "out"
    )
    assert route in repr(advice)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page


def test_it_overwrites_nothing(tmp_path):
    (tmp_path / "nginx.conf").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        advise(log_of(tmp_path, ["/a/1"]), changes_every="1h", out=tmp_path)
    assert (tmp_path / "nginx.conf").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stale": "1"}, "--stale"),
        ({"stale": "nan%"}, "--stale"),
        ({"max_stale": "soon"}, "--max-stale"),
        ({"changes_every": ["/a/*=0"]}, "above 0"),
        ({"changes_every": ["/a\n}=1h"]}, "not a route"),
        ({"today": "missing.json"}, "cannot read"),
        ({"changes": "missing.csv"}, "missing.csv"),
    ],
)
def test_bad_input_is_named(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        advise(log_of(tmp_path, ["/a/1"]), **options)


def test_one_line_is_too_short(tmp_path):
    done = freshcdn("advise", log_of(tmp_path, ["/a/1"], lines=1))
    assert done.returncode == 2 and "too short" in done.stderr and "Traceback" not in done.stderr
