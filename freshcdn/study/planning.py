"""Asks a policy for its plan, and reads the `theory` row off its prediction."""

from dataclasses import dataclass, fields, replace

import numpy as np

from freshcdn._policies.eviction.algorithms import refusals, with_eviction
from freshcdn._policies.interface.model import Floats, Model
from freshcdn._policies.interface.offline import OfflinePolicy, Yardstick
from freshcdn._policies.interface.plan import CheckedPlan, Plan, Prediction, check_plan
from freshcdn._policies.interface.policy import Learner, Policy
from freshcdn.results.records import Theory
from freshcdn.scenario.plugins import blame, eviction_of
from freshcdn.scenario.settings import PolicyChoice


@dataclass(frozen=True, eq=False)
class Planned:
    choice: PolicyChoice
    notes: tuple[str, ...]
    plan: CheckedPlan
    learners: tuple[Learner, ...]
    theory: Theory | None
    object_cost: Floats | None
    offline: OfflinePolicy | None = None
    yardstick: bool = False


def make_plan(choice: PolicyChoice, policy: Policy, model: Model) -> Planned:
    """Raises CannotRun where the policy does not cover the model."""
    offline = policy if isinstance(policy, OfflinePolicy) else None
    with blame(choice.name):
        model = offline.setting(model) if offline else model
        plan = policy.plan(model)
        if not isinstance(plan, Plan):
            raise TypeError(f"plan() must return a freshcdn.Plan, not {type(plan).__name__}")
        checked = with_eviction(check_plan(plan, model), eviction_of(policy))
        plan = _allowing_for_refusals(plan, checked)
        deciding = 1 if model.shield else checked.model.edges  # a shield states the lifetime for all
        learners = [policy.learner(checked.model.costs) for _ in range(deciding)]
        if not all(isinstance(learner, Learner | None) for learner in learners):
            raise TypeError("learner() must return a freshcdn.Learner or None")
        if model.shield and plan.prediction and plan.prediction.shield_load is None:
            plan = replace(plan, prediction=None, notes=(*plan.notes, "Its formula leaves out the shield."))
        theory, object_cost = theory_of(plan.prediction, checked.model) if plan.prediction else (None, None)
    learning = tuple(learner for learner in learners if learner is not None)
    return Planned(
        choice,
        tuple(plan.notes),
        checked,
        learning,
        theory,
        object_cost,
        offline,
        isinstance(policy, Yardstick),
    )


def _allowing_for_refusals(plan: Plan, checked: CheckedPlan) -> Plan:
    """Every formula takes it that an edge with room stores what the plan lets it."""
    if not (reason := refusals(checked)):
        return plan
    return replace(plan, prediction=None, notes=(*plan.notes, f"{reason}, which no formula covers."))


def theory_of(prediction: Prediction, model: Model) -> tuple[Theory, Floats | None]:
    # Where age is free, the optimum never refreshes: its age grows without bound, at no cost.
    age_cost = prediction.aov_rate
    if age_cost is not None and model.costs.age == 0 and np.isposinf(age_cost).any():
        prediction, age_cost = replace(prediction, aov_rate=None), np.zeros(1)
    elif age_cost is not None:
        age_cost = model.costs.age * np.asarray(age_cost)
    if prediction.stale_seconds_rate is not None and np.isposinf(prediction.stale_seconds_rate).any():
        prediction = replace(prediction, stale_seconds_rate=None)
    for field in fields(prediction):
        value = getattr(prediction, field.name)
        if field.name != "kind" and value is not None and not np.isfinite(value).all():
            raise ValueError(f"the prediction's {field.name} is not finite")

    def total(rates: Floats | None, scale: float = 1.0) -> float | None:
        return None if rates is None else float(np.broadcast_to(rates, model.objects).sum() * scale)

    object_cost = None
    if prediction.transfer_cost is not None and age_cost is not None:
        object_cost = np.broadcast_to(prediction.transfer_cost + age_cost, model.objects)
    per_request = 1 / (model.request_rate.sum() or np.inf)
    theory: Theory = {
        "cost": total(object_cost),
        "transfer_cost": total(prediction.transfer_cost),
        "age_cost": total(age_cost),
        "mean_aov": total(prediction.aov_rate, per_request),
        "hit_ratio": total(prediction.hit_rate, per_request),
        "byte_hit_ratio": _byte_hit_ratio(prediction, model),
        "occupancy": total(prediction.occupancy, 1 / model.edges),
        "kind": prediction.kind,
        "stale_ratio": total(prediction.stale_rate, per_request),
        "stale_seconds": None,
        "origin_load": total(prediction.origin_load),
    }
    if (mean := total(prediction.stale_seconds_rate, per_request)) is not None:
        theory["stale_seconds"] = {"mean": mean, "p50": None, "p99": None, "max": None}
    if model.shield:
        theory["shield_load"] = total(prediction.shield_load)
    if model.popularity:
        theory["weighted_aoi"] = prediction.weighted_aoi
    return theory, object_cost


def _byte_hit_ratio(prediction: Prediction, model: Model) -> float | None:
    asked = model.request_rate @ model.sizes
    if prediction.hit_rate is None or not asked:
        return None
    return float(np.broadcast_to(prediction.hit_rate, model.objects) @ model.sizes / asked)
