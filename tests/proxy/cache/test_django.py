"""A real application behind the edge, under the most eager policy that an operator could choose."""

import asyncio
import subprocess
import sys

import pytest
from aiohttp import ClientSession

from tests.commands import FRESHCDN, read_until, running
from tests.conftest import ROOT, eventually, free_port, listening


@pytest.fixture
def site(tmp_path):
    port, edge = free_port(), free_port()
    django = [sys.executable, "-m", "tests.proxy.cache.django_site", tmp_path / "db", port]
    options = ["--upstream", f"http://127.0.0.1:{port}", "--listen", f"127.0.0.1:{edge}", "--keep-host"]
    options += ["--admin", f"127.0.0.1:{free_port()}", "--policy", "fixed-ttl", "--override"]
    with (
        running(django, cwd=ROOT, stdout=subprocess.DEVNULL) as server,
        running([*FRESHCDN, "edge", *options]) as cache,
    ):
        read_until(cache, "Edge on")
        eventually(lambda: listening(port) or server.poll() is not None)
        yield f"http://localhost:{edge}"


class Browser:
    def __init__(self, session, site):
        self.session, self.site = session, site

    def cookie(self, name):
        return next(cookie.value for cookie in self.session.cookie_jar if cookie.key == name)

    async def visit(self, path, **form):
        """The path at which its redirects end, and the page there."""
        posting = {}
        if form:
            form["csrfmiddlewaretoken"] = self.cookie("csrftoken")
            posting = {"data": form, "headers": {"Origin": self.site}}
        async with self.session.request("POST" if form else "GET", self.site + path, **posting) as response:
            assert (response.status, str(response.url.origin())) == (200, self.site)
            return response.url.path, await response.text()


async def test_two_users_log_in_save_and_log_out_at_once_and_nothing_crosses_over(site):
    step = asyncio.Barrier(3)

    async def user(name):
        async with ClientSession() as session:
            browser = Browser(session, site)
            assert (await browser.visit("/note/"))[0] == "/admin/login/"
            await step.wait()
            path, page = await browser.visit(
                "/admin/login/", username=name, password=f"password of {name}", next="/admin/"
            )
            assert path == "/admin/" and f"<strong>{name}</strong>" in page
            secrets = {browser.cookie("sessionid"), browser.cookie("csrftoken")}
            for draft in range(3):
                text = f"draft {draft} of {name}"
                await browser.visit("/note/", text=text)
                await step.wait()
                assert (await browser.visit("/note/"))[1] == f"{name}: {text}"
                assert (await browser.visit("/download/"))[1] == text
            await browser.visit("/admin/logout/", sure="yes")
            await step.wait()
            assert (await browser.visit("/note/"))[0] == "/admin/login/"
            assert (await browser.visit("/download/"))[1] == "for guests"
            return secrets

    async def guest():
        news = set()
        for _ in range(5):
            await step.wait()
            async with ClientSession() as session:
                browser = Browser(session, site)
                assert (await browser.visit("/download/"))[1] == "for guests"
                news.add((await browser.visit("/news/"))[1])
                assert (await browser.visit("/note/"))[0] == "/admin/login/"
        return news

    async with asyncio.TaskGroup() as group:
        first, second, news = map(group.create_task, (user("first"), user("second"), guest()))
    assert first.result().isdisjoint(second.result())
    assert news.result() == {"0"}, "the public page was cached all along"
