"""Lists what a program can depend on, one line a name, so that two releases compare as sets.

`python -m tests.promises.surface` prints the lines. At a release, add them to released.txt; never remove one.
"""

import contextlib
import dataclasses
import inspect
import typing

from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from typer.main import get_command

import freshcdn
from freshcdn._policies.interface.registry import builtin_policies
from freshcdn._proxy.settings import EdgeSettings
from freshcdn.cli import app
from tests.commands import FRESHCDN, fetch, read_until, running


def commands():
    root = get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield f"command {name}".strip()
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for position, argument in enumerate(arguments):
            yield f"argument {name} {position}"
            if not argument.required:
                yield f"argument {name} {position} optional"
        for option in (each for each in command.params if each not in arguments):
            for flag in option.opts:
                yield f"flag {name} {flag}"
                if not option.required:
                    yield f"flag {name} {flag} optional"
                if option.envvar:
                    yield f"flag {name} {flag} from {option.envvar}"


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({parameter.name}) at {position}"
        if parameter.default is not parameter.empty:
            yield f"python {name}({parameter.name}) optional"


def python_names():
    for name in freshcdn.__all__:
        value = getattr(freshcdn, name)
        yield f"python {name}"
        if not inspect.isclass(value):
            yield from _parameters(name, value)
        elif not issubclass(value, Exception):
            if not issubclass(value, BaseModel):
                yield from _parameters(name, value)
            fields = (
                [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            )
            for member in {*vars(value), *fields}:
                if not member.startswith(("_", "model_")):
                    yield f"python {name}.{member}"
                    if inspect.isfunction(method := getattr(value, member, None)):
                        yield from _parameters(f"{name}.{member}", method)


def _parts(annotation):
    yield annotation
    for part in typing.get_args(annotation):
        yield from _parts(part)


def _keys(kind, table, prefix=""):
    for name, field in table.model_fields.items():
        yield f"{kind} {prefix}{name}"
        for part in _parts(field.annotation):
            if inspect.isclass(part) and hasattr(part, "model_fields"):
                yield from _keys(kind, part, f"{prefix}{name}.")


def settings():
    yield from _keys("scenario", freshcdn.Scenario)
    yield from _keys("edge", EdgeSettings)
    for name, policy in builtin_policies().items():
        yield f"policy {name}"
        yield from _keys(f"policy {name}", policy)


@contextlib.contextmanager
def running_cdn():
    """The addresses that `freshcdn up` prints, by name."""
    with running([*FRESHCDN, "up"]) as process:
        yield {line[:12].strip(): line[12:].rstrip("/") for line in read_until(process, "Ready.")}


def metrics(cdn):
    for url in (cdn["metrics"], f"{cdn['edge admin']}/metrics"):
        for family in text_string_to_metric_families(fetch(url).text):
            yield f"metric {family.name} {family.type}"
            for label, value in (pair for sample in family.samples for pair in sample.labels.items()):
                yield f"metric {family.name} {label}" + ("" if label in ("policy", "le") else f"={value}")


def surface(cdn):
    return {*commands(), *python_names(), *settings(), *metrics(cdn)}


if __name__ == "__main__":
    with running_cdn() as addresses:
        print("\n".join(sorted(surface(addresses))))
