"""Puts together the request path for an edge or a shield under a plan."""

from freshcdn._policies.runtime.deployment import Deployment
from freshcdn._proxy.cache.context import Context
from freshcdn._proxy.cache.path import Cache
from freshcdn._proxy.cache.strategy import Strategy
from freshcdn._proxy.planned.clock import Clock
from freshcdn._proxy.planned.edge import PlannedEdge
from freshcdn._proxy.planned.shield import HoldingsBehindShield, LinkFromShield, LinkToShield, ShieldRouter
from freshcdn._proxy.planned.strategy import EmulatedLink, PlanHoldings, PlanProfile, Router


def build_router(
    context: Context, deployment: Deployment, edge: PlannedEdge, clock: Clock, ordinary: Cache
) -> Router:
    """`ordinary` takes the requests that are for none of the plan's objects."""
    model, profile = deployment.plan.model, PlanProfile(context.settings, edge)
    parts = context, edge, model.link, clock
    if edge.is_shield:
        holdings = PlanHoldings(*parts)
        holdings.learns = False  # its router tells the learner of the clients' requests instead
        return ShieldRouter(
            edge, clock, Cache(context, Strategy(profile, holdings, LinkFromShield(*parts))), ordinary
        )
    if model.shield:
        behind = HoldingsBehindShield(*parts, model.shield, metered=bool(deployment.start.learners))
        strategy = Strategy(profile, behind, LinkToShield(*parts, behind.unreported))
    else:
        strategy = Strategy(profile, PlanHoldings(*parts), EmulatedLink(*parts))
    return Router(model.objects, Cache(context, strategy), ordinary)
