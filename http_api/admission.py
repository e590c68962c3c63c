"""From a request's credentials to its identity, and whether that may use the route."""

import base64
from dataclasses import dataclass
from typing import Any, Final

from http_api.errors import HttpError
from http_api.messages import Request
from http_api.routing import Route
from node.errors import Refusal
from node.identity.model import ANONYMOUS, PUBLIC, Credentials
from node.pending import settle

_NO_TOKEN: Final = b""  # Matches none, so a header that makes no sense fails as a wrong token does.


@dataclass(frozen=True, slots=True)
class Caller:
    """What a connection says about its client."""

    host: str
    is_tls: bool = False
    certificate_name: str | None = None


def needs_no_check(request: Request, route: Route) -> bool:
    if route.scope == PUBLIC:
        return True
    if request.runtime.gate.is_open:
        request.identity = ANONYMOUS
        return True
    return False


def identify(request: Request, caller: Caller) -> Any:
    """Inside a batch: an `Identity`, a `Refusal`, or a `Pending` of one."""
    credentials = Credentials(caller.host, caller.is_tls)
    header = request.headers.get(b"authorization")
    if header is None:
        credentials.certificate_name = caller.certificate_name
    else:
        _read_authorization(header, credentials)
    return request.runtime.gate.identify(credentials)


def admit(request: Request, route: Route, verdict: Any) -> None:
    """Give the request the identity that `identify` came to, or raise the refusal."""
    if isinstance(verdict, Refusal):
        raise verdict
    if not verdict.may(route.scope):
        needs = f"needs the scope `{route.scope}`" if route.scope else "is closed"
        raise HttpError(403, "FORBIDDEN", f"This route {needs}")
    request.identity = verdict


async def check(request: Request, route: Route, caller: Caller) -> None:
    admit(request, route, await settle(identify(request, caller)))


def _read_authorization(header: bytes, credentials: Credentials) -> None:
    scheme, _, value = header.partition(b" ")
    scheme, value = scheme.lower(), value.lstrip(b" ")
    if scheme == b"basic":
        try:
            username, password = base64.b64decode(value, validate=True).split(b":", 1)
        except ValueError:
            credentials.token = _NO_TOKEN
        else:
            credentials.username, credentials.password = username, password
            credentials.is_basic = True
    else:
        credentials.token = value if scheme == b"bearer" else _NO_TOKEN
