"""`GET /metrics`."""

from http_api.messages import Request, Response

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


async def scrape(request: Request) -> Response:
    # Imported here, as a node that nobody scrapes can spare the memory.
    from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

    from http_api.metrics.collector import NodeCollector

    registry = CollectorRegistry()
    runtime = request.runtime
    registry.register(NodeCollector(runtime.status(), runtime.traffic, runtime.figures))
    ProcessCollector(registry=registry)
    return Response(200, generate_latest(registry), CONTENT_TYPE)
