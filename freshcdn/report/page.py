"""Fill the page's template."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from freshcdn.console.page import asset, security_policy
from freshcdn.core.toml_text import write_toml
from freshcdn.report import bars, plots, wording
from freshcdn.report.outcome import Outcome
from freshcdn.results.records import ANSWERS, Document, shown_rows
from freshcdn.verdict.phrases import sentences
from freshcdn.verdict.purges import stories


def render_report(results: Document, *, live: bool = False) -> str:
    """The page for a `results.json`. A live page fetches its own URL again every two seconds."""
    everyone = [Outcome(policy) for policy in shown_rows(results)]
    outcomes = [outcome for outcome in everyone if outcome.answers]
    scenario = results.get("scenario") or {}
    return fill_template(
        "freshcdn.report",
        "page.html",
        live=live,
        results=results,
        scenario_toml=write_toml(scenario),
        verdict=sentences(results.get("verdict")),
        everyone=everyone,
        outcomes=outcomes,
        measured=[outcome for outcome in outcomes if "measured" in outcome.answers],
        sources=[source for source in ANSWERS if any(source in outcome.answers for outcome in outcomes)],
        weighted=any(outcome.source_of("weighted_aoi") for outcome in outcomes),
        any_requests=any(outcome.get("measured", "requests") for outcome in outcomes),
        waited=any(outcome.best("wait_cost") for outcome in outcomes),
        faulted=[outcome for outcome in outcomes if outcome.faults],
        costs=bars.costs(outcomes),
        agreement=bars.agreement(outcomes),
        ages=bars.ages(outcomes),
        age_groups=bars.AGE_GROUPS,
        stale_seconds=bars.stale_seconds(outcomes),
        tiers=bars.tiers(outcomes),
        shielded=any(outcome.best("shield_load") or outcome.best("tiers", "shield") for outcome in outcomes),
        loaded=any(outcome.source_of("origin_load") for outcome in outcomes),
        origin_loads=plots.origin_loads(outcomes),
        waits=plots.waits(outcomes),
        latencies=plots.latencies(outcomes),
        latency=bars.latency(outcomes),
        timelines=plots.timelines(outcomes),
        objects=plots.objects(outcomes),
        purge_stories=stories(results.get("policies") or []),
    )


def fill_template(package: str, name: str, *, live: bool = False, **values: object) -> str:
    """A self-contained page in the report's style. The template may import the report's charts."""
    style = asset("colours.css") + asset("templates/page.css", "freshcdn.report")
    script = asset("templates/live.js", "freshcdn.report")
    page = _template(package, name).render(
        live=live,
        style=Markup(style),
        script=Markup(script),
        security_policy=security_policy(style, script if live else None),
        **values,
    )
    # A path from a file system that is not UTF-8 holds surrogates, which could not be written out.
    return page.encode(errors="backslashreplace").decode()


@cache
def _template(package: str, name: str) -> Template:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package, "."), PackageLoader("freshcdn.report")]),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        finalize=lambda value: wording.MISSING if value is None else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": wording.figure, "count": wording.count, "percent": wording.percent}
    return environment.get_template(name)
