"""freshcdn: how stale is what my cache serves, what does that cost, and which policy would cost least?

The names in `__all__` are the public interface. They load on first use, so `--help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from freshcdn._policies.errors import CannotRun, InputError, RunError
    from freshcdn._policies.model import Costs, Model
    from freshcdn._policies.plan import Plan, Prediction
    from freshcdn._policies.policy import Fetch, Learner, Policy
    from freshcdn.api import plan, run, simulate
    from freshcdn.results import Results, load_results
    from freshcdn.scenario import Scenario
    from freshcdn.scenario_file import load_scenario
    from freshcdn.sweeps.outcome import Sweep
    from freshcdn.sweeps.run import sweep

__version__ = "0.1.0"

_HOMES = {
    "_policies.errors": ("CannotRun", "InputError", "RunError"),
    "_policies.model": ("Costs", "Model"),
    "_policies.plan": ("Plan", "Prediction"),
    "_policies.policy": ("Fetch", "Learner", "Policy"),
    "api": ("plan", "run", "simulate"),
    "results": ("Results", "load_results"),
    "scenario": ("Scenario",),
    "scenario_file": ("load_scenario",),
    "sweeps.outcome": ("Sweep",),
    "sweeps.run": ("sweep",),
}

__all__ = [
    "CannotRun",
    "Costs",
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
