"""The vendors' purge APIs, so that an application's own code purges the edge with the vendor's SDK."""

from aiohttp import web

from freshcdn._proxy.admin.purge_apis.api import PurgeApi
from freshcdn._proxy.admin.purge_apis.cloudflare import Cloudflare
from freshcdn._proxy.admin.purge_apis.cloudfront import CloudFront
from freshcdn._proxy.admin.purge_apis.fastly import Fastly
from freshcdn._proxy.admin.purging import Purger
from freshcdn._proxy.profiles.engine.vendor import VendorProfile

_APIS: dict[str | None, type[PurgeApi]] = {
    "cloudflare": Cloudflare,
    "cloudfront": CloudFront,
    "fastly": Fastly,
}


def add_routes(app: web.Application, profile: VendorProfile, token: str | None, purger: Purger) -> None:
    """Those of the API that the profile names, if it names one."""
    if kind := _APIS.get(profile.document.purge.api):
        api = kind(profile, token, purger)
        for method, path, handler in api.routes():
            app.router.add_route(method, path, api.guarded(handler))
