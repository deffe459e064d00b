"""Servers' and CDNs' logs with no settings: the samples, and the same requests as vendors lay them out."""

import json
import random
import re
import struct
from datetime import UTC, datetime
from pathlib import Path

import pytest

from freshcdn.core.errors import InputError
from tests.traces.conftest import events_of

SAMPLES = Path(__file__).parent / "logs"
HOSTLESS = {"iis.log", "s3.log", "haproxy.log", "docker.jsonl", "nginx-request.jsonl"}

START = 1773532790
REQUESTS = [
    (0, "GET", "shop.example", "/", "", 200, 5120),
    (2, "GET", "shop.example", "/item", "id=1", 200, 900),
    (5, "GET", "blog.example", "/", "", 200, 7000),
    (7, "PUT", "shop.example", "/item", "id=1", 200, 77777),
    (11, "DELETE", "shop.example", "/", "", 403, 50),
    (12, "POST", "shop.example", "/cart", "", 200, 10),
    (20, "GET", "shop.example", "/gone", "", 404, 150),
    (30, "GET", "shop.example", "/item", "id=2", 200, 910),
]
EVENTS = [
    (0, "shop.example/", False),
    (2, "shop.example/item?id=1", False),
    (5, "blog.example/", False),
    (7, "shop.example/item?id=1", True),
    (20, "shop.example/gone", False),
    (30, "shop.example/item?id=2", False),
]
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko)"


def filled(template, requests=REQUESTS):
    """One line a request, with each $name replaced."""
    lines = []
    for index, (second, method, host, path, query, status, size) in enumerate(requests):
        at = datetime.fromtimestamp(START + second, UTC)
        values = {
            "method": method,
            "host": host,
            "path": path,
            "bare": path[1:] or "-",
            "status": status,
            "size": size,
            "url": path + f"?{query}" * bool(query),
            "query": query,
            "dashed": query or "-",
            "iso": f"{at:%FT%T}",
            "clf": f"{at:%d/%b/%Y:%T}",
            "date": f"{at:%F}",
            "clock": f"{at:%T}",
            "epoch": START + second,
            "ip": f"192.0.2.{index}",
            "n": 9 - index,
            "agent": AGENT,
        }
        lines.append(re.sub(r"\$([a-z]+)", lambda found, values=values: str(values[found[1]]), template))
    return "\n".join(lines) + "\n"


COMBINED = '$ip - - [$clf +0000] "$method $url HTTP/1.1" $status $size "https://a.example/?q=1" "$agent"'
LINES = {
    "alb": 'h2 $iso.186641Z app/lb/50dc $ip:2817 - -1 -1 -1 $status - 34 $size "$method '
    "https://$host:443$url "
    'HTTP/2.0" "$agent" ECDHE TLSv1.2 arn:aws:x "Root=1-5" "$host" "-" 1 '
    '2020-01-01T00:00:00.0Z "forward" "-"',
    "classic elb": '$iso.945958Z lb $ip:2817 10.0.0.1:80 0.1 0.2 0.3 $status 200 0 $size "$method '
    'http://$host:80$url HTTP/1.1" "$agent" - -',
    "s3": "79a5 $host [$clf +0000] $ip arn:aws:iam::1:user/a 3E57 WEBSITE.GET.OBJECT x "
    '"$method $url HTTP/1.1" '
    '$status - $size 5 7 - "-" "$agent" - s9l= SigV4 ECDHE AuthHeader s3.example TLSV1.2 - -',
    "haproxy": "<134>Mar 14 23:59:50 haproxy[14]: $ip:33317 [$clf.655] in~ static/srv1 "
    "10/0/30/69/+109 $status "
    '+$size - - --NI 1/1/1/1/+0 0/0 {$agent|$host} {text/html} "$method $url HTTP/1.1" 0/0/0/0/0 a/TLSv1.3/b',
    "haproxy h2": '$ip:3 [$clf.655] in a/<NOSRV> 0/-1/-1/-1/0 $status $size - - LR-- 1/1/0/0/0 0/0 "$method '
    'https://$host$url HTTP/2.0"',
    "squid": "$epoch.123      5 $ip TCP_MEM_HIT/$status $size $method http://$host$url - "
    "HIER_NONE/- text/html",
    "istio": '[$iso.409Z] "$method $url HTTP/1.1" $status - via_upstream - "-" 7 $size 4 4 "-" '
    '"$agent" "8496" '
    '"$host" "10.44.1.27:80" outbound|8000||a.svc.cluster.local 10.44.1.23:37652 10.0.45.184:8000 - default',
    "envoy": '[$iso.310Z] "$method $url HTTP/2" $status UF,URX 154 $size 226 - "$ip, 10.0.0.1" '
    '"a "b"" "cc21" '
    '"$host:443" "tcp://10.0.2.1:80"',
    "heroku drain": '83 <158>1 $iso.438+00:00 host heroku router - at=error code=H12 desc="Request timeout" '
    'method=$method path=$url host=$host fwd="$ip" dyno=web.1 status=$status bytes=$size protocol=https',
    "heroku beside its app": '$iso.4+00:00 heroku[router]: at=info method=$method path="$url" host=$host '
    f"status=$status bytes=$size\n$iso.5+00:00 app[web.1]: {COMBINED}\n$iso.5+00:00 app[web.1]: {COMBINED}",
    "host in front": f"$host {COMBINED}",
    "host for ident": COMBINED.replace("- -", "$host -"),
    "host behind": f'{COMBINED} "$ip, 10.0.0.1" app$n.internal:8080 "$host" 0.005',
    "named host behind": f'{COMBINED} rt=0.005 host="$host"',
    "host in the middle": '$ip - - [$clf +0000] $host "$method $url HTTP/1.1" $status $size "-" "$agent"',
    "syslog": f"Mar 14 23:59:50 web1.example nginx[7]: $host:80 {COMBINED}",
    "kubernetes": f"$iso.123456789Z stdout F $host {COMBINED}",
    "compose": f"\x1b[36mweb_1  |\x1b[0m $iso.1Z $host {COMBINED}\ndb-1   | LOG:  checkpoint $n starting",
    "name=value": 'level=info ts=$iso.5Z msg="a request" method=$method host=$host uri="$url" code=$status '
    "bytes=$size",
    "cloudfront real-time": "$epoch.123\t$ip\t0.2\t$status\t$size\t$method\thttps\t$host\t$url\t$n\tAMS",
    "docker around name=value": '{"log":"$isoZ $method $host $url $status $size\\n","time":"$isoZ"}',
    "csv with no header": '$ip,$iso,$host,"$method $url HTTP/1.1",$status,$size,"$agent"',
}
RECORDS = {
    "cloudflare": """{"CacheResponseStatus":200,"ClientIP":"$ip","ClientRequestBytes":3114,
        "ClientRequestHost":"$host","ClientRequestMethod":"$method","ClientRequestPath":"$path",
        "ClientRequestReferer":"https://a.example/?q=1","ClientRequestURI":"$url",
        "EdgeEndTimestamp":"2026-03-15T01:00:0$nZ","EdgeRequestHost":"o.example","EdgeResponseBytes":99999,
        "EdgeResponseBodyBytes":$size,"EdgeResponseStatus":$status,"EdgeStartTimestamp":"$isoZ",
        "OriginResponseStatus":0,"WorkerSubrequest":false}""",
    "fastly": """{"timestamp":"$iso+0000","time_elapsed":$n,"client_ip":"$ip","geo_city":"city$n",
        "host":"$host","url":"$url","request":"$method","request_referer":"https://a.example/",
        "response_state":"HIT","response_status":$status,"req_body_size":3,"response_body_size":$size,
        "fastly_server":"cache-ams$n.example"}""",
    "akamai": """{"version":1,"cp":"123","reqId":"a$n","reqTimeSec":"$epoch.068","bytes":"$size",
        "cliIP":"$ip","statusCode":"$status","reqHost":"$host","reqMethod":"$method","reqPath":"$bare",
        "reqPort":"443","queryStr":"$dashed","cookie":"sid=$n","cacheStatus":"1","reqEndTimeMSec":"15"}""",
    "google": """{"insertId":"a$n","httpRequest":{"requestMethod":"$method","requestUrl":"https://$host$url",
        "requestSize":"77","status":$status,"responseSize":"$size","referer":"https://a.example/",
        "remoteIp":"$ip"},"jsonPayload":{"@type":"type.googleapis.com/x","statusDetails":"cached"},
        "receiveTimestamp":"2026-03-15T01:00:0$nZ","timestamp":"$iso.5Z","logName":"projects/a/logs/b"}""",
    "azure front door": """{"time":"$iso.5430764Z","resourceId":"/SUBSCRIPTIONS/1/PROFILES/A",
        "category":"FrontDoorAccessLog","operationName":"Microsoft.Cdn/Profiles/AccessLog/Write",
        "properties":{"httpMethod":"$method","requestUri":"https://$host:443$url","requestBytes":"2160",
        "responseBytes":"$size","clientIp":"$ip","httpStatusCode":"$status",
        "originUrl":"https://o.example$url",
        "hostName":"$host","isReceivedFromClient":true}}""",
    "azure gateway": """{"timeStamp":"$iso+00:00","resourceId":"/SUBSCRIPTIONS/1","properties":{
        "clientIP":"$ip","httpMethod":"$method","originalRequestUriWithArgs":"$url","requestUri":"/rewritten",
        "requestQuery":"$query","serverStatus":"200","httpStatus":$status,"receivedBytes":184,
        "sentBytes":$size,"host":"20.110.30.194","originalHost":"$host"}}""",
    "caddy": """{"level":"info","ts":$epoch.5,"logger":"http.log.access.log0","msg":"handled request",
        "request":{"remote_ip":"$ip","method":"$method","host":"$host","uri":"$url",
        "headers":{"User-Agent":["curl"]},"tls":{"server_name":"a.example"}},"bytes_read":3,"size":$size,
        "status":$status,"resp_headers":{"Content-Type":["text/html"]}}""",
    "traefik": """{"ClientHost":"$ip","DownstreamContentSize":$size,"DownstreamStatus":$status,
        "OriginContentSize":1,"OriginStatus":200,"RequestAddr":"$host","RequestContentSize":0,
        "RequestHost":"$host","RequestMethod":"$method","RequestPath":"$url","ServiceURL":"http://10.0.0.2",
        "StartUTC":"$iso.1Z","level":"info","time":"$isoZ"}""",
    "cloudfront": """{"date":"$date","time":"$clock","sc-bytes":"$size","c-ip":"$ip","cs-method":"$method",
        "cs(Host)":"d1.cloudfront.net","cs-uri-stem":"$path","sc-status":"$status","cs-uri-query":"$dashed",
        "x-host-header":"$host","cs-bytes":"23"}""",
    "dotted names": """{"@timestamp":"$isoZ","http.request.method":"$method","url.path":"$path",
        "url.query":"$query","url.domain":"$host","http.response.status_code":$status,
        "http.response.body.bytes":$size,"log":{"file":{"path":"/var/log/access.log"}}}""",
    "misleading names": """{"id":"r$n","time":0.0$n,"when":"$isoZ","line":"$method $url HTTP/1.1",
        "hostname":"pod-$n","site":"$host","rc":$status,"out_bytes":$size}""",
    "a key that is a customer's": """{"time":"$isoZ","key":"k1","id":7,"request":"$method $url HTTP/1.1",
        "host":"$host","status":"$status OK","size":$size}""",
    "names of no language": """{"a":"$ip","b":"$clf +0000","c":"$host","d":"$method","e":"$path",
        "f":"$query","g":$status,"size":$size,"i":"https://a.example/"}""",
}


def records(name):
    return [json.loads(line) for line in filled(re.sub(r"\s*\n\s*", "", RECORDS[name])).splitlines()]


def as_lines(objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


def assert_read_rightly(trace):
    assert events_of(trace) == EVENTS
    sizes = dict(zip(trace.keys, trace.sizes.tolist(), strict=True))
    assert [sizes[key] for _, key, _ in EVENTS] == [5120, 900, 7000, 900, -1, 910]
    assert (trace.errors, trace.error_share) == (1, 0.2)
    assert not [note for note in trace.notes if note.startswith("Warning")]


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_each_sample_gives_its_counts(read, path):
    trace = read(path.read_bytes())
    assert (trace.requests, trace.writes, round(trace.duration, 6)) == (9, 1, 30)
    keys = {"shop.example/", "shop.example/item?id=1", "shop.example/item?id=2", "shop.example/gone"}
    hostless = {key.removeprefix("shop.example") for key in keys}
    assert set(trace.keys) == (hostless if path.name in HOSTLESS else {*keys, "blog.example/"})
    assert sorted(trace.sizes)[:3] == [-1, 905, 910]
    assert read(path.read_bytes(), skip_errors=True).requests == 8


@pytest.mark.parametrize("name", LINES)
def test_lines_as_vendors_write_them(read, name):
    assert_read_rightly(read(filled(LINES[name])))


@pytest.mark.parametrize("name", RECORDS)
def test_records_as_vendors_write_them_in_any_order(read, name):
    assert_read_rightly(read(as_lines(records(name))))
    shuffled = [dict(random.Random(1).sample(list(each.items()), len(each))) for each in records(name)]
    assert_read_rightly(read(as_lines(shuffled)))


@pytest.mark.parametrize("name", ["cloudflare", "fastly", "akamai", "traefik", "cloudfront"])
def test_the_same_records_as_a_table(read, name):
    rows = [records(name)[0], *(each.values() for each in records(name))]
    assert_read_rightly(read("".join(",".join(map(str, row)) + "\n" for row in rows)))


@pytest.mark.parametrize("inner", [f"$host {COMBINED}", re.sub(r"\s*\n\s*", "", RECORDS["caddy"])])
def test_docker_wraps_any_format_and_its_start_up_lines(read, inner):
    chatter = ["/docker-entrypoint.sh: Launching", '{"level":"info","ts":1,"path":"/data","msg":"up"}'] * 60
    lines = [*chatter, *filled(inner).splitlines(), "signal 3 received"]
    wrapped = ({"log": f"{line}\n", "stream": "stdout", "time": "2026-03-15T00:00:00Z"} for line in lines)
    assert_read_rightly(read(as_lines(wrapped), max_unreadable=0))
    assert_read_rightly(read("".join(f"web-1  | {line}\n" for line in lines), max_unreadable=0))
    assert_read_rightly(read("".join(f"{line}\n" for line in lines)))


@pytest.mark.parametrize(
    ("name", "field", "client", "other"),
    [
        ("caddy", "logger", "http.log.access.log0", "http.log.error.log0"),
        ("fastly", "fastly_is_edge", True, False),
        ("cloudflare", "WorkerSubrequest", False, True),
        ("cloudflare", "ClientRequestSource", "eyeball", "edgeWorkerCacheAPI"),
    ],
)
def test_records_that_are_not_a_clients_request_are_left_out(read, name, field, client, other):
    mixed = [each | {field: kind} for each in records(name) for kind in (client, other)]
    assert_read_rightly(read(as_lines(mixed)))


def test_akamai_leaves_empty_fields_out(read):
    sparse = [{name: value for name, value in each.items() if value != "-"} for each in records("akamai")]
    assert_read_rightly(read(as_lines(sparse)))
    late = read(as_lines([sparse[6]] * 3000 + sparse))
    assert set(late.keys) == {key for _, key, _ in EVENTS}


def test_a_query_may_first_appear_late_under_any_usual_name(read):
    early = [{"time": second, "http": {"path": "/a"}} for second in range(3000)]
    text = as_lines([*early, {"time": 3000, "http": {"path": "/a", "queryString": "b=1"}}])
    assert list(read(text).keys) == ["/a", "/a?b=1"]
    assert list(read(text, columns={"query": False}).keys) == ["/a"]


def test_queries_that_squid_stripped_are_pointed_out(read):
    assert "strip_query_terms" in read(re.sub(r"\?\S+", "?", filled(LINES["squid"]))).notes[0]


@pytest.mark.parametrize("indent", [None, 2])
def test_json_in_a_list_or_over_several_lines(read, indent):
    google, azure = records("google"), records("azure front door")
    assert_read_rightly(read(json.dumps(google, indent=indent)))
    assert_read_rightly(read("".join(json.dumps(each, indent=indent) + "\r\n" for each in google)))
    batches = (json.dumps({"records": part}, indent=indent) for part in (azure[:3], azure[3:]))
    assert_read_rightly(read("\n".join(batches)))


def test_a_list_is_read_in_pieces_and_keeps_its_limits(read):
    text = json.dumps([{"time": n, "key": f"/é]{n % 7}"} for n in range(100_000)], ensure_ascii=False)
    assert (read(text).requests, len(read(text).keys)) == (100_000, 7)
    assert read(text[:-9]).requests == 99_999
    assert read(text[:200].encode("cp1252")).keys[0] == r"/\xe9]0"
    for broken in (5, 99_990):
        with pytest.raises(InputError, match=f"record {broken + 1}: not a JSON object"):
            read(text.replace(f": {broken},", ": oops,"))
    with pytest.raises(InputError, match=r"longer than trace\.max_line"):
        read(json.dumps([{"time": 1, "key": "a" * 5000}]), max_line=1000)


def test_two_services_that_log_requests_are_pointed_out(read):
    assert "app, web each log requests" in read(filled(f"web-1  | {COMBINED}\napp-1  | {COMBINED}")).notes[0]


def test_iis_may_change_its_fields_at_a_restart(read):
    before = "#Fields: date time cs-host cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n"
    before += filled("$date $clock $host $method $path $dashed $status $size", REQUESTS[:3])
    after = "#Software: IIS\n#Fields: date time sc-bytes sc-status s-ip "
    after += "cs-uri-query cs-uri-stem cs-method cs-host\n"
    after += filled("$date $clock $size $status $ip $dashed $path $method $host", REQUESTS[3:])
    assert_read_rightly(read(before + after))


def test_a_log_of_one_site_keeps_paths_as_its_keys(read):
    requests = [request for request in REQUESTS if request[2] == "shop.example"]
    paths = [
        (time, key.removeprefix("shop.example"), write) for time, key, write in EVENTS if "blog" not in key
    ]
    # HAProxy logs a whole URL for HTTP/2, and a path for HTTP/1.
    mixed = filled(LINES["haproxy h2"], requests).replace("https://shop.example", "", 2)
    for text in (filled(LINES["alb"], requests), filled(LINES["host in front"], requests), mixed):
        assert events_of(read(text)) == paths
    varnish = filled(COMBINED.replace("$url", "http://$host$url"), requests)
    assert read(varnish).keys[0] == "http://shop.example/"


def test_a_host_that_is_the_client_is_no_part_of_the_key(read):
    table = "host,time,url\n" + "".join(f"pc{n}.example,{n},/a\n" for n in range(30))
    assert list(read(table).keys) == ["/a"]
    assert "trace.columns.host" in read(table).notes[0]
    assert len(read(table, columns={"host": "host"}).keys) == 30
    assert len(read(filled(COMBINED.replace("$ip", "$host"))).keys) == 4
    assert len(read(filled(COMBINED.replace("$ip", "$host")), columns={"host": 1}).keys) == 5


def test_a_key_beside_a_request_line_takes_its_method_from_it(read):
    assert_read_rightly(
        read("time,cache_key,request,status,size\n" + filled("$epoch,$host$url,$method $url,$status,$size"))
    )


def test_akamais_structured_lines_have_no_names_and_no_first_slash(read):
    line = "1 123 a$n $epoch.1 $size $ip $status HTTP/1.1 $host $method $bare 443" + " 0" * 20 + " $dashed"
    assert events_of(read(filled(line))) == EVENTS
    breadcrumbs = " //BC/[a=192.0.2.9,c=g,k=0,l=1] en-US,de 3600"
    assert events_of(read(filled(line + breadcrumbs))) == EVENTS
    one_request = filled(line + breadcrumbs, [(0, "GET", "shop.example", "/a/b", "", 200, 5120)])
    assert events_of(read(one_request)) == [(0, "/a/b", False)]


def test_false_leaves_a_field_out(read):
    trace = read(as_lines(records("cloudfront")), columns={"host": False, "query": False})
    assert sorted(trace.keys) == ["/", "/gone", "/item"]


def test_a_refusal_lists_the_fields_and_guesses_none(read):
    with pytest.raises(InputError) as refusal:
        read(filled('{"timestamp":"$isoZ","geo_city":"delft","thing":"x$n"}'))
    assert re.search(r"trace.columns.key.*\n.*\n  'geo_city' +'delft'\n  'thing' +'x9'", str(refusal.value))
    assert "nearest" not in str(refusal.value)
    with pytest.raises(InputError, match="'from' and 'to' each look like the key"):
        read(filled('{"time":"$isoZ","from":"/a$n","to":"/b$n"}'))
    with pytest.raises(InputError, match="later release"):
        read('{"freshcdn_log":2,"time":1,"url":"/"}')


def test_oracle_general(read):
    rows = [(100, 2**64 - 1, 512, 3), (100, 7, 0, -1), (160, 2**64 - 1, 512, 2**63 - 1)]
    content = b"".join(struct.pack("<IQIq", *row) for row in rows)
    trace = read(content)
    assert events_of(trace) == [(0, str(2**64 - 1), False), (0, "7", False), (60, str(2**64 - 1), False)]
    assert (trace.format, trace.sizes.tolist()) == ("oraclegeneral", [512, -1])
    with pytest.raises(InputError, match="cut short"):
        read(content[:-1])


def test_kvcache_repeats_each_row_op_count_times(read):
    header = "op_time,key,key_size,op,op_count,size,cache_hits,ttl\n"
    trace = read(header + "10,a,9,GET,2,0,0,0\n11,a,9,SET_LEASE,1,40,0,60\n12,b,9,GET_LEASE,70000,5,1,0\n")
    assert events_of(trace)[:4] == [(0, "a", False), (0, "a", False), (1, "a", True), (2, "b", False)]
    assert (trace.format, trace.requests, trace.sizes.tolist()) == ("kvcache", 70002, [5, 40])
    timeless = "key,op,size,op_count,key_size\na,GET,0,2,9\nb,DELETE,0,1,9\n"
    assert events_of(read(timeless)) == [(0, "a", False), (0.5, "a", False), (1, "b", True)]
    with pytest.raises(InputError, match="line 4: more events"):
        read(timeless + "c,GET,0,999999999999,9\n")
