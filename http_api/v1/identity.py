"""Who the caller is, and what it may do."""

from http_api.messages import Request, Response, json_response
from http_api.v1.errors import invalid
from http_api.v1.query import parameter
from node.identity.model import ADMIN, READ, WRITE

_CAPABILITIES = {f"cache.{scope}": scope for scope in (READ, WRITE, ADMIN)}


async def me(request: Request) -> Response:
    identity = request.identity
    held = {name: scope for name, scope in _CAPABILITIES.items() if identity.may(scope)}
    return json_response({"id": identity.id, "scopes": [*held.values()], "capabilities": [*held]})


async def can(request: Request) -> Response:
    capability = parameter(request, "capability").decode(errors="replace")
    if capability not in _CAPABILITIES:
        raise invalid(f"capability must be one of {', '.join(_CAPABILITIES)}")
    allowed = request.identity.may(_CAPABILITIES[capability])
    return json_response({"capability": capability, "allowed": allowed})
