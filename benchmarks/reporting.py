"""What it costs that edges report other clients' requests, and whether the demo is valid on a busy machine.

Each rate is a ratio to the same CDN in the same run. `python -m benchmarks.reporting [rates|busy] [SECONDS]`.
"""

import re
import statistics
import subprocess
import sys
import time
from tempfile import NamedTemporaryFile

import freshcdn
from benchmarks.support.edge_processes import tool
from freshcdn.core import wire
from freshcdn.study.study import Study
from freshcdn.testbed.cluster import Cluster
from freshcdn.testbed.runner import origin_job

ROUNDS = 5
ALL_HITS = {"run": {"speed": 1}, "policy": [{"name": "fixed-ttl", "seconds": 1e9}]}
_ZIPF = """
local requests, at = {}, 0
init = function()
  for i = 1, 5000 do requests[i] = wrk.format(nil, "/objects/" .. math.floor(1000 ^ math.random()) - 1) end
end
request = function() at = at % 5000 + 1; return requests[at] end
"""
_UNWITNESSED = """
import sys
from freshcdn._proxy.planned import lifecycle
from freshcdn._proxy.planned.assembly import build_router as build
from freshcdn.testbed import child
lifecycle.PlannedEdges.responder = lambda me, index, ordinary: build(
    me._context, me._deployment, me._edges[index], me._clock, ordinary)
child._main(child.Path(sys.argv[1]), sys.argv[2:])
"""


class Unreporting(Cluster):
    """The peer: its edge neither looks for the scheduled load's mark nor notes what it serves."""

    def _start_edge(self):
        start = self._supervisor.start
        self._supervisor.start = lambda name, command, **options: start(
            name, [sys.executable, "-c", _UNWITNESSED, *command[4:]], **options
        )
        try:
            return super()._start_edge()
        finally:
            self._supervisor.start = start


def wrk(url: str, seconds: int, *options: str) -> float:
    with NamedTemporaryFile("w", suffix=".lua") as script:
        print(_ZIPF, file=script, flush=True)
        command = [tool("wrk"), "-t1", "-c32", f"-d{seconds}s", "-s", script.name, *options, url]
        said = subprocess.check_output(command, text=True)
    return float(re.search(r"Requests/sec: +([\d.]+)", said)[1])


def rates(seconds: int) -> None:
    study = Study(freshcdn.load_scenario(ALL_HITS))
    planned, row = study.only_plan()
    job = origin_job(study, row, study.deployment(planned), lasting=True)
    marked = "-H", f"{wire.SCHEDULED}: 1"
    with Cluster(job) as ours, Unreporting(job) as peer:
        for cluster in (ours, peer):
            cluster.control.post("/start")
            wrk(cluster.urls[0], 1)
        for who, options in (("Other clients", ()), ("Requests marked as the scheduled load's", marked)):
            pairs = [[wrk(each.urls[0], seconds, *options) for each in (ours, peer)] for _ in range(ROUNDS)]
            ratios = sorted(reporting / silent for reporting, silent in pairs)
            print(
                f"{who}: {statistics.median(rate for rate, _ in pairs):,.0f} hits a second, "
                f"{statistics.median(ratios):.2f} × the rate with no reporting "
                f"({ratios[0]:.2f} to {ratios[-1]:.2f})",
                flush=True,
            )
        counted = [each.results()["policies"][0]["measured"]["at_edge"] for each in (ours, peer)]
        assert counted[0] and not counted[1], counted


def busy() -> None:
    hogs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    try:
        began, results = time.monotonic(), freshcdn.run()
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
    measured = [row["measured"] for row in results.policies]
    print(
        f"The demo beside two busy processes: {sum(each['valid'] for each in measured)} of {len(measured)} "
        f"valid, at speeds {', '.join(format(each['speed'], '.3g') for each in measured)}, "
        f"in {time.monotonic() - began:.0f} s"
    )


if __name__ == "__main__":
    if sys.argv[1:2] != ["busy"]:
        rates(int(sys.argv[2]) if sys.argv[2:] else 3)
    if sys.argv[1:2] != ["rates"]:
        busy()
