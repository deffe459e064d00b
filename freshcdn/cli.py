"""The `freshcdn` command: its subcommands and exit statuses."""

import os
import signal
import sys
from typing import Annotated

import typer

from freshcdn.commands import (
    advise,
    answers,
    capacity,
    check,
    edge,
    inspect,
    policies,
    profiles,
    report,
    roles,
    sweep,
    up,
)
from freshcdn.core.errors import InputError, RunError
from freshcdn.version import VERSION

_INTERRUPTED = 130
"""The status that Typer gives Ctrl-C."""

app = typer.Typer(
    help="How stale is what my cache serves, what does that cost, and which policy would cost least?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    answers.run,
    answers.simulate,
    answers.plan,
    sweep.sweep,
    sweep.figures,
    check.check,
    advise.advise,
    advise.sample,
    up.up,
    capacity.capacity,
    policies.policies,
    profiles.profiles,
    inspect.inspect,
    report.report,
):
    app.command()(command)
for role in (roles.origin, edge.edge, roles.load):
    app.command(rich_help_panel="Roles")(role)
app.command(
    rich_help_panel="Roles",
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []},
)(roles.locust)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"freshcdn {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Idle BLAS threads spin, on cores that the CDN needs. Children inherit the setting.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unwind, so that children are stopped and finished results are kept. A background job ignores SIGINT.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        app(prog_name="freshcdn")
    except (InputError, RunError, MemoryError) as error:
        print(f"freshcdn: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            sys.exit("freshcdn: interrupted")
        raise
