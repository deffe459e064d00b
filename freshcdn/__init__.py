"""freshcdn: how stale is what my cache serves, what does that cost, and which policy would cost least?

The names in `__all__` are the public interface. They load on first use, so `--help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from freshcdn.version import VERSION

if TYPE_CHECKING:
    from freshcdn._policies.eviction.base import Eviction
    from freshcdn._policies.interface.model import Costs, Model
    from freshcdn._policies.interface.plan import Plan, Prediction
    from freshcdn._policies.interface.policy import Fetch, Learner, Policy
    from freshcdn.advice.answer import Advice
    from freshcdn.advice.run import advise
    from freshcdn.api import plan, run, simulate
    from freshcdn.checks.output.answer import Check
    from freshcdn.checks.run import check
    from freshcdn.core.errors import CannotRun, InputError, RunError
    from freshcdn.report.results import Results, load_results
    from freshcdn.scenario.file import load_scenario
    from freshcdn.scenario.settings import Scenario
    from freshcdn.sweeps.outcome import Sweep
    from freshcdn.sweeps.run import sweep

__version__ = VERSION

_HOMES = {
    "core.errors": ("CannotRun", "InputError", "RunError"),
    "_policies.eviction.base": ("Eviction",),
    "_policies.interface.model": ("Costs", "Model"),
    "_policies.interface.plan": ("Plan", "Prediction"),
    "_policies.interface.policy": ("Fetch", "Learner", "Policy"),
    "advice.answer": ("Advice",),
    "advice.run": ("advise",),
    "api": ("plan", "run", "simulate"),
    "checks.output.answer": ("Check",),
    "checks.run": ("check",),
    "report.results": ("Results", "load_results"),
    "scenario.settings": ("Scenario",),
    "scenario.file": ("load_scenario",),
    "sweeps.outcome": ("Sweep",),
    "sweeps.run": ("sweep",),
}

__all__ = [
    "Advice",
    "CannotRun",
    "Check",
    "Costs",
    "Eviction",
    "Fetch",
    "InputError",
    "Learner",
    "Model",
    "Plan",
    "Policy",
    "Prediction",
    "Results",
    "RunError",
    "Scenario",
    "Sweep",
    "advise",
    "check",
    "load_results",
    "load_scenario",
    "plan",
    "run",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
