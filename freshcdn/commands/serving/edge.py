"""`freshcdn edge`: the proxy alone, for any origin or as one edge of a scenario."""

import contextlib
import socket
import sys
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from freshcdn._policies.builtin.fixed_ttl import FixedTtl
from freshcdn._policies.eviction.algorithms import algorithm_named
from freshcdn._policies.interface.model import Costs
from freshcdn._policies.interface.policy import Fetch, Learner
from freshcdn._policies.interface.timer import TimerPolicy
from freshcdn._proxy.admin.guard import link, require_token
from freshcdn._proxy.like import caveat, with_profile
from freshcdn._proxy.serve import serve
from freshcdn._proxy.server.tls import server_context
from freshcdn._proxy.settings import EdgeSettings
from freshcdn._proxy.upstream.dialling import refuse_loop
from freshcdn.core.errors import InputError
from freshcdn.core.validation import validated
from freshcdn.scenario.file import load_scenario
from freshcdn.scenario.one_policy import with_policy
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
        self._settings, self._profile = with_profile(validated(EdgeSettings, settings, "edge"))
        self._addresses, self._workers = (address, admin or admin_beside(address)), workers

    def run_for_any_origin(self, name: str | None, parameters: dict[str, Any], costs: dict[str, Any]) -> None:
        learner: Callable[[], Learner] | None = None
        if name is not None:
            choice = load_scenario({"policy": [{**parameters, "name": name}]}).policy[0]
            learner = partial(_new_learner, choice, validated(Costs, costs, "--cost"))
            learner()
            name = choice.name
            policy = make_policy(choice)
            if "eviction" in policy.model_fields_set:
                self._settings = self._settings.model_copy(update={"eviction": policy.eviction})
            if isinstance(policy, TimerPolicy) and policy.stale_while_revalidate:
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
        study = Study(with_policy(load_scenario(source), label))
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
        if planned.plan.signalled and self._settings.redis is None:
            raise InputError("this policy pushes or broadcasts: give origin and edges the same --redis URL")
        self._serve(planned.choice.name, deployment=study.deployment(planned), edges=[index])

    def _serve(self, policy: str | None, **options: Any) -> None:
        settings = self._settings
        with contextlib.ExitStack() as stack:
            public, admin = (stack.enter_context(listen(address)) for address in self._addresses)
            require_token(admin, settings.token)
            # What is wrong is said before Redis and the workers have been started.
            refuse_loop(settings.upstream, [public, admin])
            server_context(settings)
            algorithm_named(settings.eviction)
            redis = settings.redis or PrivateRedis(stack.enter_context(Supervisor())).url
            check_redis(redis)
            settings = settings.model_copy(update={"redis": redis})
            ready = partial(print, self._banner(public, admin), file=sys.stderr, flush=True)
            watched = sys.stderr.isatty() and not (settings.access_log == "-" and sys.stdout.isatty())
            terminal = sys.stderr if watched else None
            with blame(policy):
                serve(
                    settings,
                    [public],
                    admin,
                    workers=self._workers,
                    ready=ready,
                    terminal=terminal,
                    **options,
                )

    def _banner(self, public: socket.socket, admin: socket.socket) -> str:
        settings, profile = self._settings, self._profile
        url = url_of(public).replace("http:", "https:") if settings.tls_cert else url_of(public)
        # A log that collects standard error must not get the token.
        console = link(
            url_of(admin) + "/", settings.token and (settings.token if sys.stderr.isatty() else "TOKEN")
        )
        lines = [f"Edge on {url}, admin on {url_of(admin)}", f"Console: {console}"]
        if profile:
            lines += f"Like {profile.name}: {profile.summary}.", caveat(profile)
            if unsafe := [f"  - {each.says}" for each in profile.unsafe]:
                lines += "It reproduces these unsafe defaults, so keep real users away:", *unsafe
        if settings.purge_delay:
            lines.append(f"Purges take effect after {settings.purge_delay:g} s.")
        return "\n".join(lines)
