"""The Thrift route, which leaves thriftpy2 unloaded until a client calls it."""

from importlib import import_module

from http_api.buck import threads
from http_api.buck.cache import Cache
from http_api.errors import error_reply
from http_api.messages import Request, Response
from node.errors import Refusal

_NO_SUCH_ROUTE = ("ROUTE_NOT_FOUND", "METHOD_NOT_ALLOWED")


class Endpoint:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._is_loaded = False

    async def answer(self, request: Request) -> Response:
        if not self._is_loaded:
            await threads.in_thread(import_module, f"{__package__}.framing")
            self._is_loaded = True
        from http_api.buck.hybrid import framing

        return await framing.answer(self._cache, request)

    def failure(self, request: Request, refusal: Refusal) -> Response:
        if refusal.code in _NO_SUCH_ROUTE:
            return error_reply(request, refusal)
        from http_api.buck.hybrid import framing

        self._cache.failures += 1
        return framing.failure(request, refusal)
