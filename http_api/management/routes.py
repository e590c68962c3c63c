"""The routes for operators."""

from functools import partial

from http_api.management import events, figures, roster, topology, upkeep
from http_api.routing import Access, Route
from node.identity.model import ADMIN, READ

_report = partial(Route, scope=READ)
_order = partial(Route, access=Access.WRITES, scope=ADMIN)

ROUTES = (
    _report("stats", "GET", "/stats", figures.stats),
    _report("cache_config", "GET", "/config", figures.config),
    _report("dist_metrics", "GET", "/dist/metrics", figures.dist_metrics),
    _report("dist_owners", "GET", "/dist/owners", topology.owners),
    _report("members", "GET", "/cluster/members", topology.members),
    _report("ring", "GET", "/cluster/ring", topology.ring),
    _report("heartbeat", "GET", "/cluster/heartbeat", topology.heartbeat),
    _report("events", "GET", "/cluster/events", events.events),
    _order("evict", "POST", "/evict", upkeep.evict),
    _order("trigger_expiration", "POST", "/trigger-expiration", upkeep.expire),
    _order("clear", "POST", "/clear", upkeep.clear),
    _order("drain", "POST", "/dist/drain", roster.drain),
    _order("remove", "POST", "/dist/remove/{node}", roster.remove),
    _order("recover", "POST", "/dist/recover", roster.recover),
)
