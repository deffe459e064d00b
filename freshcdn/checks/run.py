"""`check`, from its arguments to its answer."""

import asyncio
import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

import uvloop

from freshcdn._proxy.like import with_profile
from freshcdn._proxy.profiles.loading import usual_profiles
from freshcdn._proxy.settings import EdgeSettings
from freshcdn.checks.limits import Limits
from freshcdn.checks.output import summary
from freshcdn.checks.output.accepted import Acceptance, load_accepted, matches
from freshcdn.checks.output.answer import Check, save_check
from freshcdn.checks.output.grouping import by_route
from freshcdn.checks.output.records import FORMAT, Coverage, Document, Finding
from freshcdn.checks.output.redaction import Redaction
from freshcdn.checks.output.wording import Wording
from freshcdn.checks.site.links import resolve
from freshcdn.checks.site.origin import Origin, SiteDown
from freshcdn.checks.site.people import Person, read_users
from freshcdn.checks.survey import Survey
from freshcdn.core.errors import InputError
from freshcdn.core.validation import validated
from freshcdn.results.output import claimed_folder
from freshcdn.version import VERSION

User = str | Mapping[str, str]


@dataclass
class _Question:
    site: str
    starts: list[str]
    edges: dict[str, EdgeSettings]
    users: list[Person]
    exclude: list[str]
    accepted: tuple[Acceptance, ...]
    limits: Limits


def check(
    url: str,
    paths: str | Sequence[str] = (),
    *,
    like: str | Path | Sequence[str | Path] = (),
    users: User | Sequence[User] = (),
    exclude: str | Sequence[str] = (),
    accept: str | Path | None = None,
    limits: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> Check:
    """Crawl the site at `url`, and find the bugs that it would have behind each CDN in `like`.

    A user is `"Field: value"`, a mapping of fields, `"@FILE"` or `"env:NAME"`. `exclude` has patterns of URLs
    not to visit, and `accept` is a file of known findings. `limits` holds keys such as `pages` and `rate`.
    """
    site = _site(url)
    starts = [resolve(site, "/", str(each)) for each in (url, *_listed(paths))]
    if None in starts:
        raise InputError(f"path {starts.index(None)} is not on {site}, and a check visits no other site")
    for pattern in _listed(exclude):
        if not pattern.startswith(("/", "*")):
            raise InputError(f"the exclusion {pattern!r} must start with / or *, as in '/admin/*'")
    settings = {"upstream": site, "redis": None, "shutdown_grace": 0}
    question = _Question(
        site,
        list(filter(None, starts)),
        {
            name: validated(EdgeSettings, settings | {"like": name}, "check")
            for name in map(str, _listed(like) or usual_profiles())
        },
        read_users(_listed(users)),
        _listed(exclude),
        load_accepted(accept) if accept else (),
        validated(Limits, limits or {}, "limits"),
    )
    with claimed_folder(out) as folder, _quiet_edges():
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            document = None
        else:  # as in a notebook or an async test
            with ThreadPoolExecutor(1) as thread:
                document = thread.submit(uvloop.run, _answer(question)).result()
        document = document or uvloop.run(_answer(question))
        if folder:
            save_check(document, folder)
    return Check(document, folder)


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Path | Mapping) else list(given)


def _site(url: str) -> str:
    """No error repeats the URL, which may hold a password."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError("the site must be a URL such as http://127.0.0.1:8000")
    if "@" in parts.netloc:
        raise InputError("give credentials with --user 'Authorization: Basic …', and not in the URL")
    return f"{parts.scheme}://{parts.netloc}"


@contextmanager
def _quiet_edges() -> Iterator[None]:
    """An edge would log each failed request with its path, which may be secret. The answer lists them."""
    log = logging.getLogger("freshcdn.edge")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


async def _answer(question: _Question) -> Document:
    profiles = {like: with_profile(settings)[1] for like, settings in question.edges.items()}
    started, limits = monotonic(), question.limits
    origin = Origin(EdgeSettings(upstream=question.site, redis=None), limits)
    survey = Survey(
        origin, question.users, lambda target: any(matches(each, target) for each in question.exclude)
    )
    found: list[Finding] = []
    try:
        async with asyncio.timeout(limits.seconds):
            await survey.find_pages(question.starts)
            wording = Wording(question.site, profiles, _redaction(survey))
            await survey.examine(question.edges, lambda incident: found.append(wording.finding(incident)))
    except (TimeoutError, SiteDown) as error:
        survey.cut_short = error
    finally:
        await origin.close()
    if not origin.tally["answers"] and origin.failure:
        raise InputError(f"no answer from {question.site}: {origin.failure}")
    return _document(question, survey, found, monotonic() - started)


def _redaction(survey: Survey) -> Redaction:
    return Redaction(survey.sessions.users, survey.crawl.secrets, survey.crawl.audience)


def _document(question: _Question, survey: Survey, found: list[Finding], seconds: float) -> Document:
    redaction, origin = _redaction(survey), survey.origin
    known = [any(entry.covers(finding) for entry in question.accepted) for finding in found]
    findings, accepted = (
        by_route(finding for finding, is_known in zip(found, known, strict=True) if is_known is wanted)
        for wanted in (False, True)
    )
    covered: Coverage = {
        "pages": survey.examined,
        "users": len(question.users),
        "likes": list(question.edges),
        "requests": origin.tally["requests"],
        "seconds": round(seconds, 1),
        "limits": question.limits.model_dump() | {"rate": origin.rate},
        "left_out": [
            {"why": why, "count": number, "examples": list(map(redaction.target, examples))}
            for why, (number, examples) in sorted(survey.crawl.left_out.items())
        ],
    }
    problems, notes = summary.problems(survey, redaction), summary.notes(covered, findings)
    if refusals := origin.tally["refusals"]:
        notes.insert(1, f"The site asked {summary.counted(refusals, 'time')} for a pause. See `--set rate=`.")
    if page := survey.crawl.renaming:
        said = f"Links in {redaction.target(page)} give the site another host name, and were not followed."
        notes.insert(1, f"{said} Check it under that name.")
    if unused := [entry for entry in question.accepted if not any(map(entry.covers, found))]:
        listed = ", ".join(f"{entry.kind} {redaction.text(entry.path)}" for entry in unused[:10])
        notes.insert(1, f"Accepted, but not found: {listed}.")
    return {
        "format": FORMAT,
        "version": VERSION,
        "url": question.site,
        "verdict": summary.verdict(findings, accepted, problems, covered),
        "complete": not problems,
        "problems": problems,
        "findings": findings,
        "accepted": accepted,
        "covered": covered,
        "notes": notes,
    }
