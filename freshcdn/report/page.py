"""Fill the page's template."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from freshcdn.console.page import asset, security_policy
from freshcdn.core.toml_text import write_toml
from freshcdn.report import bars, plots, wording
from freshcdn.report.row_view import RowView
from freshcdn.results.records import ANSWERS, Document, shown_rows
from freshcdn.verdict.phrases import sentences
from freshcdn.verdict.purges import stories


def render_report(results: Document, *, live: bool = False) -> str:
    """The page for a `results.json`. A live page fetches its own URL again every two seconds."""
    everyone = [RowView(policy) for policy in shown_rows(results)]
    views = [view for view in everyone if view.answers]
    scenario = results.get("scenario") or {}
    return fill_template(
        "freshcdn.report",
        "page.html",
        live=live,
        results=results,
        scenario_toml=write_toml(scenario),
        verdict=sentences(results.get("verdict")),
        everyone=everyone,
        views=views,
        measured=[view for view in views if "measured" in view.answers],
        sources=[source for source in ANSWERS if any(source in view.answers for view in views)],
        weighted=any(view.source_of("weighted_aoi") for view in views),
        any_requests=any(view.get("measured", "requests") for view in views),
        waited=any(view.best("wait_cost") for view in views),
        faulted=[view for view in views if view.faults],
        costs=bars.costs(views),
        agreement=bars.agreement(views),
        ages=bars.ages(views),
        age_groups=bars.AGE_GROUPS,
        stale_seconds=bars.stale_seconds(views),
        tiers=bars.tiers(views),
        shielded=any(view.best("shield_load") or view.best("tiers", "shield") for view in views),
        loaded=any(view.source_of("origin_load") for view in views),
        origin_loads=plots.origin_loads(views),
        waits=plots.waits(views),
        latencies=plots.latencies(views),
        latency=bars.latency(views),
        timelines=plots.timelines(views),
        objects=plots.objects(views),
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
