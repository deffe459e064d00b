"""Hit ratio, age and cost in Locust's own web UI, and in its last words. The origin's audit has them."""

import json
import logging
import os
from typing import Any

from flask import Response, request
from locust import events
from locust.argument_parser import LocustArgumentParser
from locust.env import Environment
from locust.runners import WorkerRunner

from freshcdn._loadgen.control import Control, origin_control
from freshcdn._loadgen.protocol import FIGURES
from freshcdn.core.errors import InputError, RunError

_TAB = "freshcdn"
_COLUMNS = {"figure": "Figure", "minute": "Last\u00a0minute", "measured": "Measured", "theory": "Theory"}
_FIGURES = {
    "hit_ratio": "Hit ratio",
    "stale_ratio": "Stale responses",
    "mean_aov": "Mean age, in versions",
    "cost": "Cost per model second",
}


def edge_urls(host: str | None) -> list[str]:
    urls = (url.strip().rstrip("/") for url in (host or "").split(","))
    return [url if "://" in url or not url else f"http://{url}" for url in urls]


def admin_port(environment: Environment, host: str | None) -> Control:
    named = getattr(environment.parsed_options, "origin_admin", "")
    return origin_control(named, os.environ.get("FRESHCDN_TOKEN"), edge_urls(host)[0])


@events.init_command_line_parser.add_listener
def _add_argument(parser: LocustArgumentParser) -> None:
    parser.add_argument(
        "--origin-admin", default="", help="The origin's admin URL. Default: ask through the first host."
    )


def _rows(environment: Environment) -> list[dict[str, str]]:
    host = environment.host or next((user.host for user in environment.user_classes if user.host), None)
    try:
        found = admin_port(environment, host).get(FIGURES, timeout=2)
    except (InputError, RunError) as error:
        hint = ". With a token, give --origin-admin too." if " 401 " in str(error) else ""
        return [{"figure": f"No figures: {error}{hint}"}]
    sources = {"minute": found["last_minute"], "measured": found["measured"], "theory": found["theory"] or {}}
    rows = [
        {"figure": title} | {column: _cell(source, key) for column, source in sources.items()}
        for key, title in _FIGURES.items()
    ]
    return rows + [{"figure": sentence} for sentence in (found["verdict"], *found["notes"])]


def _cell(source: dict[str, Any], key: str) -> str:
    if (value := source.get(key)) is None:
        return "-"
    bounds = source.get(f"{key}_ci95")
    margin = f"\u00a0±\u00a0{bounds[1] - value:.2g}" if bounds else ""
    return f"{value:.1%}" if key.endswith("ratio") else f"{value:.4g}{margin}"


@events.init.add_listener
def _add_tab(environment: Environment, **_: Any) -> None:
    if not ((ui := environment.web_ui) and ui.app):
        return
    structure = [{"key": key, "title": title} for key, title in _COLUMNS.items()]
    ui.template_args.setdefault("extended_tabs", []).append({"title": _TAB, "key": _TAB})
    ui.template_args.setdefault("extended_tables", []).append({"key": _TAB, "structure": structure})

    @ui.app.after_request
    def add_figures(response: Response) -> Response:
        if request.path.endswith("/stats/requests") and (statistics := response.get_json(silent=True)):
            others = [each for each in statistics.get("extended_stats", ()) if each["key"] != _TAB]
            statistics["extended_stats"] = [*others, {"key": _TAB, "data": _rows(environment)}]
            response.set_data(json.dumps(statistics))
        return response


def log_figures(environment: Environment, **_: Any) -> None:
    if not isinstance(environment.runner, WorkerRunner) and environment.stats.total.num_requests:
        for row in _rows(environment):
            figures = f": {row['measured']} (theory {row['theory']})" if "measured" in row else ""
            logging.getLogger(_TAB).info("%s%s", row["figure"], figures)
