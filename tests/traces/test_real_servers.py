"""Logs that real nginx, Varnish and our edge write for known requests are read exactly."""

import contextlib
import http.client
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.trace import read_trace
from tests.commands import FRESHCDN, running
from tests.conftest import eventually, free_port, listening, program
from tests.traces.conftest import events_of

REQUESTS = [
    ("GET", "shop.example", "/"),
    ("GET", "shop.example", "/item?id=1&c=%22a,b%22"),
    ("GET", "blog.example", "/"),
    ("PUT", "shop.example", "/item?id=1&c=%22a,b%22"),
    ("DELETE", "shop.example", "/"),
    ("HEAD", "shop.example", "/"),
    ("GET", "shop.example", "/gone"),
    ("GET", "shop.example", "/news"),
    ("GET", "shop.example", "/news"),
]
NGINX_FORMATS = {
    "vhost": r"""'$host:$server_port $remote_addr - $remote_user [$time_local] "$request" $status '
        '$body_bytes_sent "$http_referer" "$http_user_agent" "$sent_http_etag"'""",
    "json": r"""escape=json '{"msec":"$msec","host":"$host","request_method":"$request_method","uri":"$uri",'
        '"args":"$args","upstream_status":"$upstream_status","status":"$status","agent":"$http_user_agent",'
        '"body_bytes_sent":$body_bytes_sent,"request_time":$request_time,"etag":"$sent_http_etag"}'""",
}


class Site(BaseHTTPRequestHandler):
    """/news is new at every request, and a DELETE is refused."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        status = 403 if self.command == "DELETE" else 404 if self.path == "/gone" else 200
        self.server.version += 1
        self.send_response(status)
        self.send_header("ETag", f'"{self.server.version if self.path == "/news" else 0}"')
        self.send_header("Cache-Control", "no-cache")
        self.send_header("Content-Length", str(100 + len(self.path)))
        self.end_headers()
        self.wfile.write(b"x" * (100 + len(self.path)) * (self.command != "HEAD"))

    do_GET = do_PUT = do_DELETE = do_HEAD = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def site():
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        server.version = 0
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server.server_port
        server.shutdown()


def visit(port):
    eventually(lambda: listening(port))
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as client:
        for method, host, target in REQUESTS:
            client.request(method, target, headers={"Host": host, "User-Agent": 'a "b" 200 1 [c], d'})
            client.getresponse().read()


def assert_exact(path, key_of, *, validators):
    trace = read_trace(TraceSettings(path=str(path), max_unreadable=0))
    reads = [key_of(host, target) for method, host, target in REQUESTS if method == "GET"]
    writes = [key_of(*REQUESTS[3][1:]), *[reads[-1]] * validators]
    assert [key for _, key, is_write in events_of(trace) if not is_write] == reads
    assert sorted(key for _, key, is_write in events_of(trace) if is_write) == writes
    sizes = {
        key_of(host, target): -1 if target == "/gone" else 100 + len(target) for _, host, target in REQUESTS
    }
    assert dict(zip(trace.keys, trace.sizes.tolist(), strict=True)) == sizes
    assert (trace.errors, trace.skipped) == (1, 2)


def test_nginx(site, tmp_path):
    port, folders = free_port(), ("client_body", "fastcgi", "proxy", "scgi", "uwsgi")
    (tmp_path / "nginx.conf").write_text(f"""daemon off; master_process off; pid pid; events {{}}
        http {{
            {"".join(f"{name}_temp_path {name};" for name in folders)}
            {"".join(f"log_format {name} {text};" for name, text in NGINX_FORMATS.items())}
            {"".join(f"access_log {name}.log {name};" for name in ("combined", *NGINX_FORMATS))}
            server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://127.0.0.1:{site}; }} }}
        }}""")
    with running([program("nginx"), "-p", tmp_path, "-e", "stderr", "-c", tmp_path / "nginx.conf"]):
        visit(port)
        eventually(lambda: (tmp_path / "json.log").read_text().count("\n") == len(REQUESTS))
    assert_exact(tmp_path / "combined.log", lambda _, target: target, validators=False)
    assert_exact(tmp_path / "vhost.log", lambda host, target: f"{host}:{port}{target}", validators=True)
    assert_exact(tmp_path / "json.log", str.__add__, validators=True)


def test_varnish(site, tmp_path):
    port, log = free_port(), tmp_path / "varnish.log"
    options = ["-F", "-n", tmp_path, "-j", "none", "-a", f"127.0.0.1:{port}", "-b", f"127.0.0.1:{site}"]

    def logged():
        dump = subprocess.run([program("varnishncsa"), "-n", tmp_path, "-d"], capture_output=True, check=True)
        log.write_bytes(dump.stdout)
        return dump.stdout.count(b"\n") == len(REQUESTS)

    with running([program("varnishd"), *options]):
        visit(port)
        eventually(logged)
    assert_exact(log, lambda host, target: f"http://{host}{target}", validators=False)


def test_our_edge(site, tmp_path):
    port, log = free_port(), tmp_path / "edge.log"
    options = ["--upstream", f"http://127.0.0.1:{site}", "--listen", f"127.0.0.1:{port}", "--access-log", log]
    with running([*FRESHCDN, "edge", *options, "--keep-host", "--admin", f"127.0.0.1:{free_port()}"]):
        visit(port)
    assert_exact(log, str.__add__, validators=True)
