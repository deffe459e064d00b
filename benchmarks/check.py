"""`freshcdn check` beside the same requests sent straight to the site: python -m benchmarks.check

The site is Python's own threaded server, which does next to no work, so the check's share is as large as it
gets. Its pages have 20 kB, 50 links and a nonce each. One in ten is a user's own, and one in fifty leaks.
The requests that reach it are then sent again by `http.client`, over as many connections as the check uses.
"""

import argparse
import json
import multiprocessing
import os
import secrets
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from freshcdn.checks.limits import Limits

LIKES = ("cloudflare", "cloudflare:cache-everything", "fastly", "cloudfront:use-origin-cache-control-headers")
USERS = {"session=first": "Alice", "session=second": "Bob"}
TEXT = "".join(
    f"<p class='text'>Paragraph {n}, about this and that, at some length.</p>\n" for n in range(280)
)


class Shop(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    pages: int
    seen: list[tuple[str, dict[str, str]]]

    def log_message(self, *_: object) -> None:
        pass

    def do_GET(self) -> None:
        name = self.path.removeprefix("/page/") if self.path != "/" else "0"
        status, control, body = 404, "no-store", ""
        if self.path == "/seen":
            body = json.dumps(self.seen)
        else:
            self.seen.append((self.path, dict(self.headers)))
        if name.isdigit():
            number = int(name)
            linked = [*range(1, 41), *range(10 * number + 1, 10 * number + 11)]
            who = USERS.get(self.headers["Cookie"], "a guest") if number % 10 == 1 else "everyone"
            status, control = 200, "private" if number % 10 == 1 and number % 50 != 1 else "max-age=60"
            body = "".join(f'<a href="/page/{to}">Page {to}</a>' for to in linked if to < self.pages)
            body += f'<script nonce="{secrets.token_hex()}"></script><h1>Page {number}, for {who}</h1>{TEXT}'
        self.send_response(status)
        self.send_header("Content-Type", "text/html")
        self.send_header("Cache-Control", control)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())


def serve(listener: socket.socket, pages: int) -> None:
    Shop.pages, Shop.seen = pages, []
    server = ThreadingHTTPServer(("127.0.0.1", 0), Shop, bind_and_activate=False)
    server.socket = listener
    server.serve_forever()


def send(port: int, requests: list[tuple[str, dict[str, str]]]) -> bytes:
    connection, body = HTTPConnection("127.0.0.1", port), b""
    for path, fields in requests:
        connection.request("GET", path, headers=fields)
        body = connection.getresponse().read()
    return body


def measure(pages: int) -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        site = multiprocessing.Process(target=serve, args=(listener, pages), daemon=True)
        site.start()
    command = [sys.executable, "-m", "freshcdn", "check", f"http://127.0.0.1:{port}", "--json"]
    command += [f"--like={like}" for like in LIKES] + [f"--user=Cookie: {cookie}" for cookie in USERS]
    command += [f"--set=pages={pages}"] * (pages > Limits().pages)
    started = time.perf_counter()
    check = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert check.stdout
    document, usage = json.load(check.stdout), os.wait4(check.pid, 0)[2]
    checking = time.perf_counter() - started
    leaking = {path for each in document["findings"] if each["severity"] == "error" for path in each["paths"]}
    assert document["covered"]["pages"] == pages and document["complete"], document["verdict"]
    assert leaking == {f"/page/{number}" for number in range(1, pages, 50)}

    requests, lanes = json.loads(send(port, [("/seen", {})])), Limits().connections
    started = time.perf_counter()
    with ThreadPoolExecutor(lanes) as threads:
        list(threads.map(send, [port] * lanes, [requests[lane::lanes] for lane in range(lanes)]))
    straight = time.perf_counter() - started
    site.terminate()
    mebibytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    figures = f"{checking:.1f} s | {straight:.1f} s | {checking / straight:.2f} × | {mebibytes:.0f} MiB"
    return f"| {pages:,} | {len(requests):,} | {figures} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=int, nargs="*", default=[500, 5000])
    sizes = parser.parse_args().pages
    print("| Pages | Requests | Check | Straight | Ratio | Peak memory |\n|---|---|---|---|---|---|")
    for size in sizes:
        print(measure(size), flush=True)
