"""`/wait0` and `/wait0/invalidate`. They check credentials themselves, to keep wait0's order."""

import trio

from http_api import admission
from http_api.errors import HttpError, as_http_error
from http_api.messages import Request, Response, json_response
from http_api.proxy.invalidation import Invalidations, read_job, refused
from http_api.proxy.stats import Stats
from node.errors import Refusal
from node.identity.model import ANONYMOUS, INVALIDATION, STATS, Identity
from node.pending import settle


class Control:
    def __init__(self, stats: Stats, invalidations: Invalidations) -> None:
        self.stats, self.invalidations = stats, invalidations

    async def show(self, request: Request) -> Response:
        expect_method(request, "GET")
        await _authorize(request, STATS)
        try:
            return json_response(await self.stats.snapshot())
        except Refusal:
            raise refused(503, "stats are unavailable") from None

    async def invalidate(self, request: Request) -> Response:
        if not self.invalidations.settings.enabled:
            raise not_found()
        expect_method(request, "POST")
        expect_json(request)
        await _authorize(request, INVALIDATION)
        return await self.accept(request)

    async def accept(self, request: Request) -> Response:
        body = await _read(request, self.invalidations.settings.max_body_bytes)
        job = await trio.to_thread.run_sync(read_job, body)
        self.invalidations.accept(job)
        received = {"paths": len(job.paths), "tags": len(job.tags)}
        return json_response(
            {"status": "accepted", "request_id": job.id, "received": received}, 202
        )


def not_found() -> HttpError:
    return refused(404, "404 page not found")


def expect_method(request: Request, method: str) -> None:
    if request.method != method:
        raise refused(405, "method not allowed", ("Allow", method))


def expect_json(request: Request) -> None:
    media_type = request.headers.get(b"content-type", b"").partition(b";")[0]
    if media_type.strip().lower() != b"application/json":
        raise refused(415, "content-type must be application/json")


def error_reply(_: Request, refusal: Refusal) -> Response:
    error = as_http_error(refusal)
    if error.status == 404:
        return Response(404, f"{error.message}\n".encode(), "text/plain; charset=utf-8")
    response = json_response({"error": error.message}, error.status)
    response.headers += error.headers
    return response


async def _authorize(request: Request, scope: str) -> None:
    async def identify() -> Identity:
        assert request.caller is not None
        identity: Identity = await settle(admission.identify(request, request.caller))
        return identity

    try:
        identity = await request.runtime.perform(identify())
    except Refusal as refusal:
        if as_http_error(refusal).status != 401:
            raise
        identity = ANONYMOUS
    if identity is ANONYMOUS:
        raise refused(401, "unauthorized", ("WWW-Authenticate", 'Bearer realm="wait0"'))
    if not identity.may(scope):
        raise refused(403, "forbidden")


async def _read(request: Request, limit: int) -> bytes:
    assert request.incoming is not None
    body = bytearray()
    async for piece in request.incoming:
        body += piece
        if len(body) > limit:
            raise refused(400, "invalid JSON body")
    return bytes(body)
