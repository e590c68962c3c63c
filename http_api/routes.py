"""Every HTTP API of a node."""

from http_api.api import routes as api
from http_api.buck import site as buck
from http_api.management import routes as management
from http_api.metrics.scrape import scrape
from http_api.page import site as page
from http_api.proxy import site as proxy
from http_api.routing import Route
from http_api.site import Site
from http_api.v1 import routes as v1
from http_api.verdant import site as verdant
from node.identity.model import READ
from node.runtime import Runtime

ROUTES = (
    *api.ROUTES,
    *v1.ROUTES,
    *management.ROUTES,
    Route("metrics", "GET", "/metrics", scrape, scope=READ, fast=True),
)


def sites(runtime: Runtime) -> list[Site]:
    """Call it once, before the log is replayed."""
    main = Site("HTTP", runtime.settings.network.http_port, ROUTES)
    return [main, *(door.site(runtime) for door in (page, buck, verdant, proxy))]
