"""`policies`: what is installed."""

import json
from typing import Any

from freshcdn.commands.options import JsonOption


def policies(as_json: JsonOption = False) -> None:
    """List the installed policies with their parameters, and the bundled scenarios."""
    from rich.console import Console
    from rich.table import Table

    from freshcdn.report.table import plain
    from freshcdn.scenario.file import bundled_scenarios
    from freshcdn.scenario.plugins import policy_names

    listing = [_describe(name) for name in policy_names()]
    if as_json:
        print(json.dumps(listing, indent=1, default=str))
        return
    table = Table.grid(padding=(0, 2))
    for policy in listing:
        table.add_row(plain(policy["name"]), plain(policy["summary"]), style="bold")
        for name, parameter in policy["parameters"].items():
            table.add_row(
                "", plain(f"  {name} {_default(parameter)}: {parameter['description']}".rstrip(": "))
            )
    eviction = "Each takes `eviction` too: lru, sieve, s3-fifo, lfu, index, or my.py:MyEviction."
    Console(highlight=False).print(
        table, "", plain(eviction), f"Bundled scenarios: {', '.join(bundled_scenarios())}", sep="\n"
    )


def _default(parameter: dict[str, Any]) -> str:
    if "default" not in parameter:
        return "(required)"
    return (
        "(optional)" if parameter["default"] is None else f"= {json.dumps(parameter['default'], default=str)}"
    )


def _describe(name: str) -> dict[str, Any]:
    from freshcdn.core.errors import InputError
    from freshcdn.scenario.plugins import policy_class

    try:
        policy = policy_class(name)
    except InputError as error:
        return {"name": name, "summary": f"Cannot be loaded: {error}", "parameters": {}}
    parameters = {
        key: {
            "description": " ".join((field.description or "").split()),
            **({} if field.is_required() else {"default": field.get_default(call_default_factory=True)}),
        }
        for key, field in policy.model_fields.items()
        if (key, field.default) != ("eviction", "lru")  # said once, under the table
    }
    return {
        "name": name,
        "summary": (policy.__doc__ or "").strip().partition("\n")[0],
        "parameters": parameters,
    }
