"""The edge's console in headless Chromium."""

import asyncio

from selenium.webdriver.support.wait import WebDriverWait

from tests.proxy.stage import FRESH, response
from tests.proxy.store.test_purge_kinds import held
from tests.report.conftest import browser  # noqa: F401

MARKUP = "<img/src=x/onerror=window.ran=1>"


async def test_it_shows_a_sites_text_as_text_and_its_buttons_work(origin, start_edge, browser):  # noqa: F811
    origin.script = response(fields={**FRESH, "Surrogate-Key": MARKUP, "Content-Type": MARKUP})
    edge = await start_edge(token="secret", redis=None)
    await edge.get("/" + MARKUP)

    def wait_for(place, text):
        WebDriverWait(browser, 20, 0.05).until(lambda _: text in browser.find_element("id", place).text)

    def press(selector, notice):
        browser.find_element("css selector", selector).click()
        wait_for("notice", notice)

    def open_and_advance():
        browser.get(f"http://127.0.0.1:{edge.admin_port}/?token=secret")
        wait_for("requests", MARKUP)
        wait_for("stored", MARKUP)
        assert browser.execute_script("return [window.ran, document.querySelector('main img')]") == [
            None,
            None,
        ]
        press("#advance button", "older")
        wait_for("stored", "stale")

    await asyncio.to_thread(open_and_advance)
    assert await held(edge, "/" + MARKUP) == [False]
    await asyncio.to_thread(press, "#stored button", "Dropped 1 copy")
    await asyncio.to_thread(wait_for, "stored", "Nothing is stored")
