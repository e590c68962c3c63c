"""Every route of the HTTP port."""

from http_api.api import routes as api
from http_api.management import routes as management
from http_api.metrics.scrape import scrape
from http_api.routing import Route
from http_api.v1 import routes as v1
from node.identity.model import READ

ROUTES = (
    *api.ROUTES,
    *v1.ROUTES,
    *management.ROUTES,
    Route("metrics", "GET", "/metrics", scrape, scope=READ),
)
