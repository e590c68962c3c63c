"""Puts the parts of a proxy together, on a node that has the port."""

import ipaddress
import logging
import sys
from functools import partial

import trio

from http_api.proxy import dashboard
from http_api.proxy.addresses import Addresses
from http_api.proxy.chores import Chores
from http_api.proxy.colleagues import Colleagues
from http_api.proxy.control import Control, error_reply
from http_api.proxy.fetcher import Fetcher
from http_api.proxy.invalidation import Invalidations
from http_api.proxy.origin import Origin
from http_api.proxy.pages import Pages
from http_api.proxy.stats import Stats
from http_api.proxy.visits import Visits
from http_api.routing import ANY_METHOD, Access, Handler, Route
from http_api.site import Site
from node.errors import Refusal
from node.identity.model import PUBLIC, STATS
from node.runtime import Runtime
from node.settings.types import MB, join_address
from node.status import Figure

logger = logging.getLogger(__name__)

MAX_HEAD_BYTES = 64 * 1024  # Sites collect cookies.
MAX_GET_BODY_BYTES = MB


def assemble(runtime: Runtime, pages: Pages, colleagues: Colleagues) -> Site:
    settings = runtime.settings.proxy
    host = settings.server.bind_addr or runtime.settings.network.http_host
    addresses = Addresses(pages.site, settings.rules)
    origin = Origin(settings.server.origin, settings.server.origin_timeout)
    fetcher = Fetcher(runtime, pages, origin, colleagues.durations)
    visits = Visits(runtime, addresses, pages, origin, fetcher, colleagues)
    chores = Chores(runtime, addresses, pages, origin, fetcher, colleagues)
    stats = Stats(runtime, pages, colleagues)
    invalidations = Invalidations(runtime, addresses, pages, fetcher)
    control = Control(stats, invalidations)
    runtime.figures += _figures(visits, origin, invalidations)
    pages.is_wiping = settings.invalidate_disk_cache_on_start

    async def background() -> None:
        where = join_address(host, settings.server.port or 0)
        logger.info("the proxy is on %s, in front of %s", where, settings.server.origin)
        if not (settings.server.public_url or ipaddress.ip_address(host).is_loopback):
            logger.info("set proxy.server.public_url if the origin builds absolute links")
        _explain_a_missing_dashboard(runtime)
        async with trio.open_nursery() as nursery:
            for task in (visits.run, invalidations.run, chores.run, stats.keep_logging):
                nursery.start_soon(task)
            if pages.is_wiping:
                await _wipe(runtime, pages)

    routes = _routes(visits, control, dashboard.Dashboard(settings, control))
    return Site("proxy", settings.server.port, routes, background, host, MAX_HEAD_BYTES)


def _routes(visits: Visits, control: Control, board: dashboard.Dashboard) -> list[Route]:
    public = partial(Route, scope=PUBLIC, on_error=error_reply)

    def for_any_method(name: str, path: str, handler: Handler) -> Route:
        return public(
            name, ANY_METHOD, path, handler, Access.REPORTS, sys.maxsize, streams_body=True
        )

    page = board.guarded("GET", board.page)
    stats, invalidate = board.guarded("GET", board.stats), board.guarded("POST", board.invalidate)
    return [
        for_any_method("proxy_stats", "/wait0", control.show),
        for_any_method("proxy_stats", "/wait0/", control.show),
        for_any_method("proxy_invalidate", "/wait0/invalidate", control.invalidate),
        for_any_method("proxy_dashboard", dashboard.PATH, page),
        for_any_method("proxy_dashboard", f"{dashboard.PATH}/", page),
        for_any_method("proxy_dashboard", f"{dashboard.PATH}/stats", stats),
        for_any_method("proxy_dashboard", f"{dashboard.PATH}/invalidate", invalidate),
        public(
            *("proxy_get", "GET", "/{path...}", visits.get, Access.READS, MAX_GET_BODY_BYTES),
            fast=True,
            tunnel=visits.websocket,
        ),
        for_any_method("proxy_other", "/{path...}", visits.other),
    ]


def _figures(visits: Visits, origin: Origin, jobs: Invalidations) -> list[Figure]:
    return [
        Figure("proxy_hits_total", "Requests answered from the cache.", lambda: visits.hits),
        Figure("proxy_stale_hits_total", "Hits on a stale page.", lambda: visits.stale_hits),
        Figure("proxy_misses_total", "Lookups that went to the origin.", lambda: visits.misses),
        Figure("proxy_origin_requests_total", "Requests to the origin.", lambda: origin.requests),
        Figure("proxy_invalidations_total", "Invalidations completed.", lambda: jobs.completed),
        Figure("proxy_invalidations_waiting", "Invalidations in the queue.", lambda: jobs.waiting),
    ]


async def _wipe(runtime: Runtime, pages: Pages) -> None:
    cluster = runtime.node.cluster
    if cluster.has_peers or cluster.expects_company or (cluster.settings.expect or 1) > 1:
        pages.is_wiping = False
        logger.warning("invalidate_disk_cache_on_start has no effect: this node is not alone")
        return
    try:
        await runtime.perform(pages.wipe())
    except Refusal as refusal:
        logger.error("the proxy's pages could not be dropped: %s", refusal.message)


def _explain_a_missing_dashboard(runtime: Runtime) -> None:
    board = runtime.settings.proxy.dashboard
    needs = {
        "a username": board.username,
        "a password": board.password,
        f"a token with the scope {STATS}": runtime.gate.grants(STATS),
    }
    lacking = " and ".join(name for name, given in needs.items() if not given)
    if lacking and (board.username or board.password):
        logger.warning("the proxy's dashboard is off: it needs %s", lacking)
