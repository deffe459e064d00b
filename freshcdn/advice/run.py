"""`advise` as a function."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from freshcdn.advice.advisor import Advisor
from freshcdn.advice.answer import Advice, save_advice
from freshcdn.advice.evidence.site import read_site
from freshcdn.advice.question import ByRoute, Time, parse_question
from freshcdn.report.progress import Progress
from freshcdn.results.output import claimed_folder


def advise(
    logs: str | Path | Sequence[str | Path],
    *,
    changes: str | Path | None = None,
    stale: str | float = "1%",
    max_stale: Time | None = None,
    changes_every: ByRoute = (),
    today: ByRoute | Path = (),
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Advice:
    """A lifetime for each route of a site: the fewest origin requests within a share of `stale` responses.

    The keywords are the command's flags. A time is seconds, or a text such as "5m". `changes_every` and
    `today` take one time, or times by route as in {"/api/*": "5m"}; `today` also takes a file of rules.
    """
    question = parse_question(stale, max_stale, changes_every, today)
    paths = [str(logs)] if isinstance(logs, str | Path) else [str(path) for path in logs]
    shown = Progress(progress)
    with claimed_folder(out) as folder:
        with shown.waiting("Reading the log"):
            site = read_site(paths, str(changes) if changes else None, overrides or {})
        with shown.waiting("Replaying it with each lifetime"):
            document = Advisor(site, question).document()
        if folder:
            save_advice(document, folder)
        return Advice(document, folder)
