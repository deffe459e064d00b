"""`freshcdn edge`: the proxy alone, for any origin or as one edge of a scenario."""

import contextlib
import sys
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from freshcdn._policies.builtin.fixed_ttl import FixedTtl
from freshcdn._policies.interface.model import Costs
from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._proxy.admin.guard import require_token
from freshcdn._proxy.serve import serve
from freshcdn._proxy.settings import EdgeSettings
from freshcdn.core.errors import InputError
from freshcdn.core.validation import validated
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.plugins import blame, make_policy
from freshcdn.scenario.settings import PolicyChoice
from freshcdn.testbed.jobs import SHIELD_NAME
from freshcdn.testbed.processes.addresses import admin_beside, listen, url_of
from freshcdn.testbed.processes.children import Supervisor
from freshcdn.testbed.processes.run_redis import PrivateRedis, check_redis


class _Constant(Learner):
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def on_fetch(self, key: Hashable, now: float, fetch: Fetch) -> float:
        return self._seconds

    def describe(self, key: Hashable, now: float) -> dict[str, float]:
        return {"hold_time": self._seconds}


def _new_learner(choice: PolicyChoice, costs: Costs) -> Learner:
    """By name, so that a worker process can load a plug-in for itself."""
    policy = make_policy(choice)
    if isinstance(policy, FixedTtl) and policy.purge != FixedTtl().purge:
        raise InputError(
            "--param purge is for a scenario's origin; yours can POST to the admin port's /purge"
        )
    with blame(choice.name):
        learner = _Constant(policy.seconds) if isinstance(policy, FixedTtl) else policy.learner(costs)
    if learner is None:
        raise InputError(
            f"{choice.label} plans from known rates, so it needs --scenario; "
            "in front of any origin use fixed-ttl, heuristic, adaptive or a plug-in that learns"
        )
    return learner


class EdgeRole:
    def __init__(self, settings: dict[str, Any], address: str, admin: str | None, workers: int) -> None:
        self._private_redis = settings["redis"] is None
        if self._private_redis:  # its port is known only once the settings have passed and it has started
            settings = {**settings, "redis": "redis://private.invalid"}
        self._settings = validated(EdgeSettings, settings, "edge")
        self._addresses, self._workers = (address, admin or admin_beside(address)), workers

    def run_for_any_origin(self, name: str | None, parameters: dict[str, Any], costs: dict[str, Any]) -> None:
        learner: Callable[[], Learner] | None = None
        if name is not None:
            choice = load_scenario({"policy": [{**parameters, "name": name}]}).policy[0]
            learner = partial(_new_learner, choice, validated(Costs, costs, "--cost"))
            learner()
            name = choice.name
            if isinstance(policy := make_policy(choice), TimerPolicy) and policy.stale_while_revalidate:
                window = {"stale_while_revalidate": policy.stale_while_revalidate}
                self._settings = self._settings.model_copy(update=window)
        elif parameters or costs or (self._settings.override and not self._settings.rules):
            raise InputError(
                "--param, --cost and --override need --policy; --override may have --rules instead"
            )
        self._serve(name, learner=learner)

    def run_for_scenario(
        self, source: str, label: str | None, index: int, stray: dict[str, Any], shield: bool
    ) -> None:
        from freshcdn.study.study import Study

        if stray or self._workers > 1:
            raise InputError("with --scenario, parameters and costs come from it, and an edge is one process")
        if self._settings.rules:
            raise InputError("with --scenario, its plan sets the lifetimes, so --rules has no place")
        study = Study(load_scenario(source).only(label))
        planned, _ = study.only_plan()
        if index >= planned.plan.model.edges:
            raise InputError(
                f"--index {index}: the edges are numbered from 0 to {planned.plan.model.edges - 1}"
            )
        if shield:
            if planned.plan.model.shield is None or index:
                raise InputError("--shield needs a scenario with a [shield] table, and takes no --index")
            index = planned.plan.model.edges
            if "name" not in self._settings.model_fields_set:
                self._settings = self._settings.model_copy(update={"name": SHIELD_NAME})
        if planned.plan.signalled and self._private_redis:
            raise InputError("this policy pushes or broadcasts: give origin and edges the same --redis URL")
        self._serve(planned.choice.name, deployment=study.deployment(planned), edges=[index])

    def _serve(self, policy: str | None, **options: Any) -> None:
        settings = self._settings
        with contextlib.ExitStack() as stack:
            public, admin = (stack.enter_context(listen(address)) for address in self._addresses)
            require_token(admin, settings.token)
            if self._private_redis:
                settings = settings.model_copy(
                    update={"redis": PrivateRedis(stack.enter_context(Supervisor())).url}
                )
            check_redis(settings.redis)

            def ready() -> None:
                print(f"Edge on {url_of(public)}, admin on {url_of(admin)}", file=sys.stderr, flush=True)

            with blame(policy):
                serve(settings, [public], admin, workers=self._workers, ready=ready, **options)
