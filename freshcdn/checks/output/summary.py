"""What a check says of itself: the verdict, what kept it from seeing the site, and what it covered."""

from freshcdn.checks.output.records import Coverage, Finding
from freshcdn.checks.output.redaction import HIDDEN, Redaction
from freshcdn.checks.site.crawl import OUT_OF_TIME
from freshcdn.checks.site.origin import SiteDown
from freshcdn.checks.survey import Survey

_FAILING = ("no answer", "status ", "too slow", "cut off", "refused by")
_TOLERATED = 0.2
"""The share of URLs that may fail before the check counts as incomplete."""
_EXAMPLES = 3


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def verdict(findings: list[Finding], accepted: list[Finding], problems: list[str], covered: Coverage) -> str:
    errors = sum(finding["severity"] == "error" for finding in findings)
    found = f"{counted(errors, 'error')} and {counted(len(findings) - errors, 'warning')}"
    found += f" in {counted(covered['pages'], 'page')}" + f", beside {len(accepted)} accepted" * bool(
        accepted
    )
    if problems:
        return f"The check is incomplete. It found {found}."
    return f"{found}." + " That is no proof of safety." * (not errors)


def problems(survey: Survey, redaction: Redaction) -> list[str]:
    crawl, sessions, said = survey.crawl, survey.sessions, []
    failed = sum(number for why, (number, _) in crawl.left_out.items() if why.startswith(_FAILING))
    if isinstance(survey.cut_short, SiteDown):
        said.append(f"The site stopped answering: {redaction.text(str(survey.cut_short))}.")
    elif survey.cut_short or OUT_OF_TIME in crawl.left_out:
        limit = survey.origin.limits.seconds
        said.append(f"{limit:g} s were not enough. Raise `--set seconds=`, or lower `--set pages=`.")
    elif not any(status < 300 for status in crawl.pages.values()) or not survey.examined:
        answers = [f"{redaction.target(target)} answers {status}" for target, status in crawl.pages.items()]
        answers += [f"{redaction.target(first)}: {why}" for why, (_, (first, *_)) in crawl.left_out.items()]
        return [f"No page could be examined ({'; '.join(answers[-_EXAMPLES:])}). Give paths that answer 200."]
    elif failed > _TOLERATED * (failed + survey.examined):
        said.append(f"{counted(failed, 'URL')} of {failed + survey.examined:,} failed, and went unchecked.")
    for user in sessions.unrecognised() if not survey.cut_short else ():
        said.append(
            f"The credentials of {user.name} changed no page, so no leak could show. "
            "They may have expired. If not, give a path that only users see."
        )
    for user, page in sessions.ended.items():
        said.append(
            f"The session of {user.name} ended during the check, at or shortly before "
            f"{redaction.target(page)}. Sign in again, and --exclude any link that logs out."
        )
    for like, number in survey.altered.items():
        if number > _TOLERATED * survey.examined and number > 1:
            said.append(
                f"Under {like}, the site gave {counted(number, 'page')} another status than directly."
            )
    return said


def notes(covered: Coverage, findings: list[Finding]) -> list[str]:
    who = "a guest" + f" and {counted(covered['users'], 'user')}" * bool(covered["users"])
    said = [
        f"Covered {counted(covered['pages'], 'page')} as {who}, like {', '.join(covered['likes'])}: "
        f"{counted(covered['requests'], 'request')} to the site in {covered['seconds']:g} s."
    ]
    if not covered["users"]:
        said.append(
            "No --user was given, so this left out pages behind a login, leaks, "
            "and users who get the guests' page."
        )
    elif covered["users"] == 1:
        said.append("With one --user, leaks that reach only other users were left out.")
    for each in covered["left_out"]:
        examples = ", ".join(each["examples"][:_EXAMPLES]) + ", …" * (each["count"] > _EXAMPLES)
        said.append(f"Left out {counted(each['count'], 'URL')}, {each['why']}: {examples}")
    commands = " ".join(command for finding in findings for command in finding["reproduce"])
    if commands:
        said.append(
            "To reproduce a finding, paste its commands together, and stop that edge before the next."
            + " Set USER1, USER2 and so on to each --user's fields first." * ("$USER" in commands)
            + f" {HIDDEN} stands for a part of a URL or a cookie that may be secret." * (HIDDEN in commands)
        )
    said.append(
        "Only GET requests to linked pages were tried, against profiles of the vendors' documented defaults. "
        "Forms, URLs that scripts build, and the real CDN were not."
    )
    return said
