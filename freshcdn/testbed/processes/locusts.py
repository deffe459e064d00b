"""Locust, always as a subprocess: importing it would monkey-patch this one."""

import site
from collections.abc import Sequence
from pathlib import Path

import freshcdn._loadgen
from freshcdn._loadgen.protocol import PACE
from freshcdn.testbed.processes.addresses import free_port
from freshcdn.testbed.processes.children import PYTHON, Child, Supervisor

LOCUSTFILE = Path(freshcdn._loadgen.__file__).with_name("locustfile.py")
LOCUST = (*PYTHON, "-m", "locust", "-f", str(LOCUSTFILE))


def start_locust(
    supervisor: Supervisor,
    urls: Sequence[str],
    origin_admin: str,
    workers: int,
    token: str | None,
    pace: float | None = None,
) -> list[Child]:
    def start(name: str, *arguments: str) -> Child:
        # Locust imports from its working directory, and reads settings from there and from the home folder.
        environment = {
            "FRESHCDN_TOKEN": token or "",
            PACE: str(pace or ""),
            "HOME": str(supervisor.folder),
            "PYTHONUSERBASE": site.getuserbase(),
        }
        return supervisor.start(
            name, [*LOCUST, *arguments], environment=environment, folder=supervisor.folder
        )

    lead: tuple[str, ...] = (
        "--headless",
        "--only-summary",
        "--exit-code-on-error",
        "0",
        "--origin-admin",
        origin_admin,
    )
    lead += "--host", ",".join(urls)
    if workers == 1:
        return [start("Locust", *lead)]
    port = str(free_port())
    master = (
        "--master",
        "--master-bind-host",
        "127.0.0.1",
        "--master-bind-port",
        port,
        "--expect-workers",
        str(workers),
    )
    worker = "--worker", "--master-host", "127.0.0.1", "--master-port", port
    return [
        start("the Locust master", *lead, *master),
        *(start(f"Locust worker {index}", *worker) for index in range(workers)),
    ]
