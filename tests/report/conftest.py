import json
import os
import shutil

import pytest

import freshcdn

HOSTILE = "<script>window.ran = 1</script><img src=http://127.0.0.1:1/x>\"'$x$ {{ 7 * 7 }}"


@pytest.fixture(scope="session")
def hostile_scenario(tmp_path_factory):
    """A scenario file in which a label and the most requested key are markup."""
    folder = tmp_path_factory.mktemp("hostile")
    key = HOSTILE.replace('"', '""')
    (folder / "rates.csv").write_text(f'key,request_rate,update_rate\n"{key}",3,0.2\n/b,1,0.05\n/c,0.5,0\n')
    policies = f'[[policy]]\nname = "pull"\nlabel = {json.dumps(HOSTILE)}\n[[policy]]\nname = "push"\n'
    (folder / "scenario.toml").write_text(f'[catalog]\nrates = "rates.csv"\n{policies}')
    return folder / "scenario.toml"


@pytest.fixture(scope="session")
def simulated(hostile_scenario, tmp_path_factory):
    return freshcdn.simulate(hostile_scenario, out=tmp_path_factory.mktemp("simulated"))


@pytest.fixture(scope="session")
def measured(hostile_scenario, tmp_path_factory):
    overrides = {"run.duration": 100, "fault": [{"kind": "origin-outage", "at": 40, "duration": 20}]}
    overrides["run.speed"] = 100  # so that a busy machine does not measure again
    return freshcdn.run(hostile_scenario, overrides=overrides, out=tmp_path_factory.mktemp("measured"))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path_factory.mktemp('chromium')}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session
