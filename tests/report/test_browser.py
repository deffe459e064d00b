"""The report, the live report and the console in headless Chromium."""

import json
import signal
import subprocess
import sys

import pytest
from selenium.webdriver.support.wait import WebDriverWait

from tests.commands import fetch
from tests.report.conftest import HOSTILE
from tests.testbed.lab import up


def visit(browser, url, width):
    browser.get("about:blank")
    for log in ("performance", "browser"):
        browser.get_log(log)
    screen = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(url)


def value(browser, expression):
    return browser.execute_script(f"return {expression}")


def assert_inert_and_alone(browser, url):
    """Markup stayed text, the page asked for nothing but itself, and the browser had to block nothing."""
    texts = value(browser, "[...document.querySelectorAll('th, td')].map(cell => cell.textContent)")
    assert texts.count(HOSTILE) >= 2
    assert value(browser, "document.querySelector('#top-objects td').textContent") == HOSTILE
    assert value(browser, "[window.ran, document.querySelector('main script, img')]") == [None, None]
    messages = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    requests = [each["params"] for each in messages if each["method"] == "Network.requestWillBeSent"]
    assert {each["request"]["url"] for each in requests if each["documentURL"] == url} - {"data:,"} == {url}
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report(browser, measured, width):
    url = (measured.folder / "report.html").as_uri()
    visit(browser, url, width)
    assert_inert_and_alone(browser, url)
    sections = value(browser, "[...document.querySelectorAll('section')].map(section => section.id)")
    assert sections == [
        "verdict",
        "cost",
        "agreement",
        "ages",
        "staleness",
        "origin",
        "time",
        "objects",
        "latency",
        "repeat",
    ]
    assert measured.verdict.startswith(value(browser, "document.querySelector('#verdict p').textContent"))
    assert "1. origin-outage" in value(browser, "document.querySelector('#time table').innerText")
    for drawn in (
        "#cost rect",
        "#time polyline.measured",
        "#time .fault rect",
        "#origin polyline",
        "#latency polyline",
    ):
        assert value(browser, f"document.querySelector('{drawn}').getBoundingClientRect().width") > 10
    assert value(browser, "document.documentElement.scrollWidth") <= width


@pytest.fixture
def cdn(hostile_scenario, tmp_path):
    command = [sys.executable, "-m", "freshcdn", "up", hostile_scenario, "--load", "--set", "run.speed=10"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        try:
            process.page = next(
                line.split()[-1] + "report" for line in process.stdout if line.startswith("live page")
            )
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.stdout.read()


def test_the_live_page(browser, cdn):
    def wait_for(condition):
        return WebDriverWait(browser, 30, 0.1).until(lambda _: value(browser, condition))

    requests = "+document.querySelector('#latency td:nth-last-child(3)')?.textContent.replaceAll(',', '')"
    visit(browser, cdn.page, 1280)
    earlier = wait_for(requests)
    browser.execute_script("document.querySelector('#settings').open = true; scrollTo(0, 200)")
    wait_for(f"{requests} > {earlier}")
    assert value(browser, "[scrollY, document.querySelector('#settings').open]") == [200, True]
    assert_inert_and_alone(browser, cdn.page)

    cdn.send_signal(signal.SIGINT)
    wait_for("document.querySelector('#status').textContent.includes('not answering')")
    assert value(browser, requests) > earlier


def test_in_the_console_an_edge_falls_behind_and_catches_up_under_push(browser, tmp_path):
    def sees(selector, text):
        shown = f"document.querySelector({selector!r})?.textContent.includes({json.dumps(text)})"
        WebDriverWait(browser, 60, 0.1).until(lambda _: value(browser, shown), f"{selector}: {text}")

    def press(selector):
        browser.find_element("css selector", selector).click()

    key, copy = HOSTILE.replace('"', '""'), "#objects td:nth-child(3)"
    (tmp_path / "rates.csv").write_text(f'key,request_rate,update_rate\n"{key}",3,1e-9\n/b,1,1e-9\n')
    policy = f'[[policy]]\nname = "fixed-ttl"\nseconds = 1e5\nlabel = {json.dumps(HOSTILE)}\n'
    (tmp_path / "cdn.toml").write_text(f'[catalog]\nrates = "rates.csv"\n{policy}')
    with up(tmp_path, "cdn.toml", "--token", "s3") as cdn:
        visit(browser, cdn["live page"], 360)
        sees(copy, "h left")
        press("#objects button")
        sees(copy, "v1, 1 behind")
        assert fetch(f"{cdn['edge 0']}/objects/0").text.startswith("object 0 version 1")
        for selector, text in [("#recent", "v1, 1 behind"), ("#recent", HOSTILE), ("#about", HOSTILE)]:
            sees(selector, text)
        assert value(browser, "[window.ran, document.querySelector('main script, img')]") == [None, None]
        assert value(browser, "document.documentElement.scrollWidth") <= 360

        press("#policies option[value=push]")
        press("#switch button")
        sees(copy, "v2push at 1")
        press("#objects button")
        sees(copy, "v3push at 1")
        assert fetch(f"{cdn['edge 0']}/objects/0").text.startswith("object 0 version 3")

        browser.execute_script("document.querySelector('[name=rate]').value = 40")
        press("#start")
        sees("#about", "10 model seconds a second · load running")
        sees("#recent tbody", "load")
        press("#stop")
        sees("#about", "real time · no scheduled load")
        sees("#verdict", "The load was stopped")
        assert browser.get_log("browser") == []
        press("#policies option[value=hindsight]")
        press("#switch button")
        sees("#notice", "hindsight")
        assert value(browser, "document.querySelector('#notice').className") == "bad"
