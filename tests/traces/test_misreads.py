"""Logs that a plain reading gets wrong without a word."""

import csv
import io
import json
from pathlib import Path

import pytest

from freshcdn.traces.text import lines
from tests.traces.conftest import events_of

SAMPLES = Path(__file__).parent / "misread"
COUNTS = {
    "vercel.csv": (4, 4, 30, 0),
    "vercel.json": (4, 4, 30, 0),
    "heroku.log": (4, 2, 3, 0),
    "ingress-nginx.log": (3, 2, 9, 0),
    "long-cell.csv": (6, 2, 5, 0),
    "s3-uploads.log": (8, 1, 660, 4),
}
START = 1_780_000_000


@pytest.mark.parametrize("name", COUNTS)
def test_each_sample_gives_its_counts(read, name):
    trace = read((SAMPLES / name).read_bytes())
    assert (trace.requests, len(trace.keys), round(trace.duration, 6), trace.writes) == COUNTS[name]


def as_csv(records):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def vercel(number, status, message="", query="", regions=""):
    return {
        "TimeUTC": "2026-05-28 20:26:40",
        "timestampInMs": 1000 * (START + number),
        "requestPath": f"shop.example/p/{number % 2}",
        "requestMethod": "GET",
        "requestQueryString": query,
        "responseStatusCode": status,
        "requestId": f"{regions}abcde-{number}",
        "function": "/p/[id]",
        "host": "shop.example",
        "deploymentDomain": "shop-1a2b.vercel.app",
        "message": message,
    }


@pytest.mark.parametrize("export", [as_csv, json.dumps])
@pytest.mark.parametrize(
    "message",
    [
        '::1 - - [28/May/2026:20:26:40 +0000] "GET /other HTTP/1.1" 200 512 "-" "curl"',
        'asked:\n{"time": 5, "method": "GET", "url": "/other"}\ndone',
        "Error\n" + '  at "step" (a.js, line 1)\n\n' * 6000,
    ],
    ids=["a log line", "a record", "a long trace"],
)
def test_vercel_has_one_read_a_request_whatever_it_prints(read, export, message):
    records = [
        vercel(2, -1, message, "a=1"),
        vercel(2, 200, "", "a=1", regions="sin1::cdg1::"),
        vercel(1, 200),  # the middleware's
        vercel(0, 200),
        vercel(1, 404),
        vercel(0, -1, message),
    ]
    trace = read(export(records))
    assert events_of(trace) == [(0, "/p/0", False), (1, "/p/1", False), (2, "/p/0?a=1", False)]
    assert trace.errors == 1


def test_the_lines_of_a_request_may_lie_in_two_blocks(read, monkeypatch):
    monkeypatch.setattr(lines, "_MOST_LINES", 7)
    trace = read(as_csv([vercel(number, status) for number in range(20) for status in (-1, 500, -1)]))
    assert (trace.requests, trace.errors) == (20, 20)


def test_a_vercel_drain_is_read_by_the_clients_request(read):
    def record(number):
        proxy = {"method": "GET", "host": "shop.example", "path": f"/p/{number}", "statusCode": 200}
        own = {"requestId": f"r{number}", "path": f"/{'ab'[number % 2]}/[id]", "message": "hello"}
        return json.dumps({"timestamp": 1000 * (START + number), **own, "proxy": proxy}) + "\n"

    trace = read("".join(map(record, [0, 0, 1, 2, 2])))
    assert [key for _, key, _ in events_of(trace)] == ["/p/0", "/p/1", "/p/2"]


def test_an_id_that_all_requests_share_merges_none(read):
    records = [{"time": n, "url": f"/{n % 3}", "request_id": "test", "message": "ok"} for n in range(9)]
    assert read(as_csv(records)).requests == 9


def test_a_table_that_only_wraps_a_log_is_read_as_that_log(read):
    line = '::1 - - [28/May/2026:20:26:4{0} +0000] "GET /{0} HTTP/1.1" 200 512 -'
    rows = [f"{number},web1,/var/log/access.log,{line.format(number)}" for number in range(3)]
    assert read("\n".join(["time,host,path,message", *rows])).keys == ["/0", "/1", "/2"]


def test_two_stray_quotes_swallow_no_rows_between_them(read):
    rows = [f"{number},/a,200" for number in range(200)]
    rows[10], rows[150] = '10,"/a,200', '150,/a",200'
    assert read("\n".join(["time,key,status", *rows])).requests == 199


@pytest.mark.parametrize(
    ("operation", "asked", "status", "writes"),
    [
        ("REST.PUT.OBJECT", '"PUT /a?X-Amz-Signature=1 HTTP/1.1"', 200, 1),
        ("REST.COPY.OBJECT", '"PUT /a?x-id=CopyObject HTTP/1.1"', 200, 1),
        ("REST.POST.OBJECT", '"POST / HTTP/1.1"', 204, 1),
        ("BATCH.DELETE.OBJECT", "-", 204, 1),
        ("S3.EXPIRE.OBJECT", '"-"', "-", 1),
        ("REST.PUT.OBJECT", '"PUT /a?x-id=PutObject HTTP/1.1"', 403, 0),
        ("REST.POST.UPLOADS", '"POST /a?uploads HTTP/1.1"', 200, 0),
        ("REST.PUT.PART", '"PUT /a?partNumber=1&uploadId=u HTTP/1.1"', 200, 0),
        ("REST.DELETE.UPLOAD", '"DELETE /a?uploadId=u HTTP/1.1"', 204, 0),
        ("REST.PUT.ACL", '"PUT /a?acl HTTP/1.1"', 200, 0),
    ],
)
def test_s3_says_which_requests_make_a_new_object(read, operation, asked, status, writes):
    line = '0a1b assets [14/Mar/2026:12:00:0{} +0000] 192.0.2.1 - R {} a {} {} - 9 9 9 8 "-" "client" -\n'
    get = line.format(0, "REST.GET.OBJECT", '"GET /a HTTP/1.1"', 200)
    trace = read(get + line.format(1, operation, asked, status))
    assert (trace.keys, trace.requests, trace.writes) == (["/a"], 1, writes)


def test_a_controller_may_restart_among_the_requests(read):
    banner = "-----\nNGINX Ingress controller\n  Release:       v1.11.0\n-----\n"
    assert read(banner.join([(SAMPLES / "ingress-nginx.log").read_text()] * 2)).requests == 6


@pytest.mark.parametrize(
    ("host", "key"), [("d0.cloudfront.net", "/~a/%C3%A9?q=%20"), ("iis.example", "/%7Ea/%25C3%25A9?q=%2520")]
)
def test_only_cloudfronts_extra_escaping_is_undone(read, host, key):
    head = "#Fields: date time cs-method cs(Host) cs-uri-stem sc-status cs-uri-query\n"
    assert read(f"{head}2026-03-14\t10:00:00\tGET\t{host}\t/%7Ea/%25C3%25A9\t200\tq=%2520\n").keys == [key]
