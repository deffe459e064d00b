"""`freshcdn report`: draw an earlier run's page again."""

from pathlib import Path
from typing import Annotated

import typer

from freshcdn.core.errors import InputError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or its results.json.")],
) -> None:
    """Redraw report.html from results.json."""
    from jinja2 import UndefinedError

    from freshcdn.report.page import render_report
    from freshcdn.report.results import load_results
    from freshcdn.results.output import write_atomically

    results = load_results(folder)
    try:
        page = render_report(results.to_dict())
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, UndefinedError) as error:
        raise InputError(f"the results in {folder} are not as freshcdn wrote them: {error}") from None
    path = (results.folder or folder) / "report.html"
    write_atomically(path, page)
    typer.echo(path)
