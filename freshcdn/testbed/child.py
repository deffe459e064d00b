"""Runs a job in a child process: `python -m freshcdn.testbed.child FILE SOCKET...`."""

import gc
import pickle
import socket
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from freshcdn._proxy.server.process import allow_many_sockets
from freshcdn.core.errors import InputError, RunError
from freshcdn.scenario.plugins import GIVEN_PREFIX, blame, packed, policy_class, unpacked
from freshcdn.testbed.jobs import EdgeJob, OriginJob
from freshcdn.testbed.processes.children import PYTHON, Child, Supervisor


def start_job(
    supervisor: Supervisor,
    name: str,
    job: OriginJob | EdgeJob,
    sockets: Sequence[socket.socket],
    plugin: str | None = None,
) -> tuple[Child, Callable[[], bool]]:
    """Returns the child, and a test of whether it is ready. The sockets become the child's."""
    # Pickle is safe here: only this user can reach the supervisor's folder.
    file = supervisor.scratch("job")
    with file.open("wb") as output:
        pickle.dump(plugin, output)
        output.write(packed(job, [plugin or ""]))
    descriptors = [listener.fileno() for listener in sockets]
    command = [*PYTHON, "-m", __name__, str(file), *map(str, descriptors)]
    child = supervisor.start(name, command, descriptors=descriptors)
    for listener in sockets:
        listener.close()
    return child, file.with_suffix(".ready").exists


def _serve(job: OriginJob | EdgeJob, sockets: list[socket.socket], ready: Callable[[], None]) -> None:
    """The last socket is the admin one. Each process loads only its own server, to start sooner."""
    *listeners, admin = sockets
    if isinstance(job, OriginJob):
        from freshcdn.testbed.origin_process import serve_origin

        serve_origin(job, listeners[0], admin, ready)
    else:
        from freshcdn._proxy.serve import serve
        from freshcdn._proxy.settings import EdgeSettings

        serve(
            EdgeSettings(**job.settings),
            listeners,
            admin,
            deployment=job.deployment,
            edges=job.edges,
            ready=ready,
        )


def _main(file: Path, descriptors: list[str]) -> None:
    def ready() -> None:
        gc.freeze()  # a full collection of everything imported would stall requests for tens of milliseconds
        file.with_suffix(".ready").touch()

    allow_many_sockets()
    with file.open("rb") as source:
        plugin = pickle.load(source)
        if plugin and not plugin.startswith(GIVEN_PREFIX):
            policy_class(plugin)  # its learner is in the job
        job: OriginJob | EdgeJob = unpacked(source.read())
    with blame(plugin):
        _serve(job, [socket.socket(fileno=int(descriptor)) for descriptor in descriptors], ready)


if __name__ == "__main__":
    try:
        _main(Path(sys.argv[1]), sys.argv[2:])
    except (InputError, RunError) as error:
        print(f"freshcdn: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
