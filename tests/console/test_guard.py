"""Who gets through an admin port's guard: scripts, our own page, and other sites' pages."""

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from yarl import URL

from freshcdn._proxy.admin.guard import admin_guard, checks_own_token, link
from freshcdn.console.page import console_page

TOKEN = "s3 cr&t/é"


def port(token):
    async def fine(request):
        return web.json_response({})

    @checks_own_token
    async def own(request):
        return web.Response(status=418)

    app = web.Application(middlewares=[admin_guard(token)])
    app.add_routes([web.get("/", console_page("<b>", "", "")), web.post("/own", own)])
    app.add_routes([web.route("*", path, fine) for path in ("/act", "/console/state")])
    return TestClient(TestServer(app))


async def test_a_link_lets_a_browser_read_but_only_the_field_changes_anything():
    async with port(TOKEN) as client:
        page = await client.get(URL(link("/", TOKEN), encoded=True))
        assert page.status == 200 and not page.cookies and "<title>&lt;b&gt;" in await page.text()
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
        assert [(await client.get(path)).status for path in ("/", "/?token=", "/?token=s3")] == [401] * 3
        assert (await client.post(URL(link("/act", TOKEN), encoded=True))).status == 401
        encoded = link("", TOKEN).removeprefix("?token=")
        assert (await client.post("/act", headers={"Authorization": f"Bearer {encoded}"})).status == 200
        assert (await client.post("/own")).status == 418


@pytest.mark.parametrize(
    ("method", "path", "host", "page", "status"),
    [
        ("POST", "/act", "127.0.0.1:9", "http://127.0.0.1:9", 200),
        ("POST", "/act", "localhost:9", "http://localhost:9", 200),
        ("POST", "/act", "[::1]:9", "http://[::1]:9", 200),
        ("POST", "/act", "127.0.0.1:9", "http://127.0.0.1:3000", 403),
        ("POST", "/act", "127.0.0.1:9", "null", 403),
        ("POST", "/own", "127.0.0.1:9", "http://page.test", 403),
        ("PUT", "/act", "page.test:9", "http://page.test:9", 403),
        ("GET", "/console/state", "page.test:9", None, 403),
        ("GET", "/act", "host.docker.internal:9", None, 200),
        ("POST", "/act", "host.docker.internal:9", None, 200),
    ],
)
async def test_with_no_token_only_our_own_page_has_buttons(method, path, host, page, status):
    async with port(None) as client:
        fields = {"Host": host} | ({"Origin": page} if page else {})
        assert (await client.request(method, path, headers=fields)).status == status
