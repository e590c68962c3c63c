"""Buck's artifact cache, as a node mounts it."""

from functools import partial

from http_api.buck import binary, limits
from http_api.buck.cache import Cache
from http_api.buck.hybrid.endpoint import Endpoint
from http_api.messages import Request, Response
from http_api.routing import Access, Route
from http_api.site import Site
from node.errors import StartupError
from node.identity.model import IDENTIFIED, PUBLIC, READ, WRITE
from node.runtime import Runtime
from node.status import Figure


def site(runtime: Runtime) -> Site:
    cache, settings = Cache(runtime), runtime.settings
    thrift, failure = Endpoint(cache), partial(binary.failure, cache)
    max_body_bytes = cache.max_artifact_bytes + 2 * limits.MAX_SECTION_BYTES
    routes = [
        Route("buck.status", "GET", "/status.php", _status, Access.READS, scope=PUBLIC, fast=True),
        Route(
            "buck.fetch",
            "GET",
            "/artifacts/key/{key}",
            partial(binary.fetch, cache),
            Access.READS,
            scope=READ,
            fast=True,
            on_error=failure,
        ),
        Route(
            "buck.store",
            "PUT",
            "/artifacts/key",
            partial(binary.store, cache),
            max_body_bytes=max_body_bytes,
            scope=WRITE,
            streams_body=True,
            on_error=failure,
        ),
    ]
    _check_is_free(settings.buck.thrift_path, routes)
    routes.append(
        Route(
            "buck.thrift",
            "POST",
            settings.buck.thrift_path,
            thrift.answer,
            max_body_bytes=max_body_bytes,
            scope=IDENTIFIED,  # Each call then asks for a scope of its own.
            streams_body=True,
            on_error=thrift.failure,
        )
    )
    runtime.figures += [
        Figure("buck_hits_total", "Artifacts that Buck fetched", lambda: cache.hits),
        Figure("buck_misses_total", "Keys that had no artifact for Buck", lambda: cache.misses),
        Figure("buck_stores_total", "Artifacts that Buck stored", lambda: cache.stores),
        Figure("buck_failures_total", "Buck's requests that failed", lambda: cache.failures),
    ]
    return Site("buck", settings.network.http_port, routes)


async def _status(request: Request) -> Response:
    """Buck's load balancer sends nothing to a node that fails this."""
    if request.runtime.node.not_ready:
        return Response(503, b"not ready\n", "text/plain")
    return Response(200, b"ok\n", "text/plain")


def _check_is_free(path: str, ours: list[Route]) -> None:
    from http_api.routes import ROUTES  # Which imports this module.

    first = path.split("/")[1]
    if any(route.path.split("/")[1] == first for route in (*ROUTES, *ours)):
        raise StartupError(f"buck.thrift_path cannot start with /{first}, which other routes use")
