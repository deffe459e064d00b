import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import freshcdn

CLOUDFLARE, EVERYTHING, FASTLY = "cloudflare", "cloudflare:cache-everything", "fastly"
CLOUDFRONT, OPTIMIZED = "cloudfront:use-origin-cache-control-headers", "cloudfront:caching-optimized"
FOUR = [CLOUDFLARE, EVERYTHING, FASTLY, CLOUDFRONT]
SESSIONS = {"first-secret-1": "alice", "second-secret-2": "bob"}
USERS = [f"Cookie: session={session}" for session in SESSIONS]
MINUTE, PRIVATE = {"Cache-Control": "max-age=60"}, {"Cache-Control": "private"}


def page(body="", fields=MINUTE, status=200, **more):
    more = {name.replace("_", "-"): value for name, value in more.items()}
    return status, {"Content-Type": "text/html"} | fields | more, body


def links(*targets):
    return "".join(f'<a href="{target}">a link</a>' for target in targets)


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def do_GET(self):
        site = self.server.site
        site.seen.append(self.path)
        path, _, self.query = self.path.partition("?")
        self.cookies = dict(
            each.strip().partition("=")[::2] for each in (self.headers["Cookie"] or "").split(";")
        )
        self.who = site.identify(self)
        answer = site.pages.get(path) or site.pages.get("*") or page("", PRIVATE, 404)
        answer = answer(self) if callable(answer) else answer
        if answer is None:  # it has written its own, or hangs up
            self.close_connection = True
            return
        status, fields, body = answer
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in (fields | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


class Site:
    """Each page is what `page` gives, or a function of the request that gives it."""

    def __init__(self):
        self.seen, self.sessions = [], dict(SESSIONS)
        self.identify = lambda request: self.sessions.get(request.cookies.get("session"), "guest")
        self.pages = {
            "/": lambda _: page(links(*(path for path in self.pages if path != "*"))),
            "/settings": lambda request: page(f"settings of {request.who}", PRIVATE),
        }
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.site, self.server.handle_error = self, lambda *_: None
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()

    def check(self, *paths, like=EVERYTHING, users=USERS, **options):
        return freshcdn.check(self.url, paths, like=like, users=users, **options)


@pytest.fixture
def site():
    with Site() as site:
        yield site


def errors(result):
    assert not result.problems, result
    return {(each["kind"], path.partition("?")[0]) for each in result.errors for path in each["paths"]}


def left_out(result):
    return {each["why"]: each["examples"] for each in result.to_dict()["covered"]["left_out"]}
