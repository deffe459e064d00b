"""The commands of the README and the tutorial work, on free ports, and every link leads somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import fetch, read_until, running
from tests.conftest import ROOT, eventually, free_port, listening

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
ENVIRONMENT = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, language):
    return [text for kind, text in FENCED.findall((ROOT / page).read_text()) if kind == language]


def prose(page):
    return FENCED.sub("", page.read_text())


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", prose(page))
    return [target.partition("#")[::2] for target in targets if not target.startswith("http")]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for path, anchor in links(page):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {ROOT / path for path, _ in links(PAGES[0])}
    shown = {(page.parent / path).resolve() for page in PAGES for path, _ in links(page)}
    assert set((ROOT / "docs" / "img").iterdir()) <= shown


@pytest.fixture
def ports():
    """What stands for each port that the manual names. The last two are neighbours."""
    edge = free_port()
    return {"8000": free_port(), "8080": edge, "8081": edge + 1}


def on_free_ports(text, ports):
    text = text.replace("freshcdn edge ", "freshcdn edge --listen 127.0.0.1:8080 ")
    return re.sub(r"\b80(00|80|81)\b", lambda port: str(ports[port[0]]), text)


def test_the_tutorial_runs_and_prints_what_it_shows(ports, tmp_path):
    script = on_free_ports("".join(blocks("docs/start/tutorial.md", "sh")), ports)
    stop = "trap 'kill $(jobs -p) 2> /dev/null || true' EXIT\n"
    done = subprocess.run(
        ["bash", "-ec", stop + script], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.findall(r"^(first|second)$", done.stdout, re.M) == ["first", "first", "second"]
    advice = blocks("docs/start/tutorial.md", "text")[0]
    assert all(" ".join(line.split()) in " ".join(done.stdout.split()) for line in advice.splitlines())


def test_the_readmes_commands_run(ports, tmp_path):
    """`make demo` is its `freshcdn run`, which is cut short here, and `make test` is running already."""
    lines = on_free_ports("".join(blocks("README.md", "sh")), ports).splitlines()
    demo, test, edge, check, up, locust, run, *advice = (shlex.split(line, comments=True) for line in lines)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "index.html").write_text("<p>Hello")
    here = {"cwd": tmp_path, "env": ENVIRONMENT}

    def output(*command):
        return subprocess.check_output(command, text=True, stderr=subprocess.STDOUT, **here)

    assert "freshcdn run" in output(*demo, "-n", "-C", ROOT) and "pytest" in output(*test, "-n", "-C", ROOT)
    site = ["python", "-m", "http.server", ports["8000"], "--bind", "127.0.0.1", "-d", "site"]
    with running(site, **here), running(edge, **here):
        eventually(lambda: all(map(listening, ports.values())))
        assert fetch(f"http://127.0.0.1:{ports['8080']}/").headers["CF-Cache-Status"] == "DYNAMIC"
        assert "cloudflare" in output(*check)
    with running(up, **here) as cdn:
        read_until(cdn, "Ready.")
        assert "cost" in output(*locust, "--headless", "-u", "20", "-r", "20", "-t", "3s", "--only-summary")
    assert "on sockets" in output(*run, "--set", "run.duration=50", "--set", 'policy=["push"]')
    assert "stale responses" in [output(*command) for command in advice][-1]
