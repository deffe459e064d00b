"""Runs Mark Nottingham's http-cache-tests against `freshcdn edge` with its default settings.

The suite is installed with npm into the user's cache folder, outside the repository. A failure is
acceptable only with its reason in docs/evidence/edge-results.md.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.support.edge_processes import edge, listening, tool
from freshcdn.testbed.processes.addresses import free_port

VERSION = "0.4.5"
KINDS = ("required", "optimal")
REASONS = Path(__file__).parent.parent / "docs" / "evidence" / "edge-results.md"

# The suite's server listens on every interface, and has no option against it.
_ON_LOOPBACK = """
const net = require('net'), listen = net.Server.prototype.listen
net.Server.prototype.listen = function (port) { return listen.call(this, Number(port), '127.0.0.1') }
"""
_LIST_TESTS = """
import('./tests/index.mjs').then(all => console.log(JSON.stringify(all.default.flatMap(set => set.tests))))
"""


def install() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    home = cache / "freshcdn" / f"http-cache-tests-{VERSION}"
    suite = home / "node_modules" / "http-cache-tests"
    if not suite.exists():
        home.mkdir(parents=True, exist_ok=True)
        options = ["--silent", "--ignore-scripts", "--no-audit", "--no-fund", "--prefix", str(home)]
        subprocess.run([tool("npm"), "install", *options, f"http-cache-tests@{VERSION}"], check=True)
    return suite


def run(suite: Path, folder: Path, *options: str) -> dict[str, Any]:
    node, port, preload = tool("node"), free_port(), folder / "loopback.cjs"
    preload.write_text(_ON_LOOPBACK)
    config = {"protocol": "http", "port": str(port), "pidfile": str(folder / "server.pid")}
    server = [node, "--require", str(preload), str(suite / "server" / "server.mjs")]
    with (
        listening(server, port, {f"npm_config_{name}": value for name, value in config.items()}) as origin,
        edge(origin, folder, *options) as cache,
    ):
        env = {**os.environ, "npm_config_base": cache.server.url, "npm_package_config_id": ""}
        return json.loads(subprocess.check_output([node, "--no-warnings", "cli.mjs"], cwd=suite, env=env))


def why_failed(test_id: str, tests: dict[str, Any], results: dict[str, Any]) -> str | None:
    """As in the suite's own report, a test counts only if those that it depends on pass too."""
    for needed in tests[test_id].get("depends_on", ()):
        if why_failed(needed, tests, results):
            return f"depends on {needed}"
    return None if results[test_id] is True else ": ".join(results[test_id])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checks", action="store_true", help="also list the suite's informational checks")
    kinds = [*KINDS, "check"] if parser.parse_args().checks else KINDS
    suite = install()
    listed = json.loads(subprocess.check_output([tool("node"), "-e", _LIST_TESTS], cwd=suite))
    tests = {test["id"]: test for test in listed if not test.get("browser_only")}
    with TemporaryDirectory() as folder:
        results = run(suite, Path(folder))
    explained, unexplained = set(re.findall(r"`([^`]+)`", REASONS.read_text())), []
    for kind in kinds:
        ids = [test_id for test_id, test in tests.items() if test.get("kind", "required") == kind]
        failures = {test_id: why for test_id in ids if (why := why_failed(test_id, tests, results))}
        print(f"{kind}: {len(ids) - len(failures)} of {len(ids)} pass")
        for test_id, why in failures.items():
            print(f"  {test_id}: {why}")
        unexplained += [test_id for test_id in failures if kind in KINDS and test_id not in explained]
    if unexplained:
        print(f"The docs give no reason for {', '.join(unexplained)}")
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main())
