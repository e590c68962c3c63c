"""Failures, with the status and code that each has over HTTP."""

import time

from http_api import limits
from http_api.messages import Document, Request, Response, reply, timestamp
from node.errors import Refusal

_NODE_REFUSALS = {
    "WRONGTYPE": (400, "WRONG_TYPE"),
    "NOTFOUND": (404, "NOT_FOUND"),
    "CONFLICT": (409, "CONFLICT"),
    "INVALID": (400, "INVALID_REQUEST"),
    "FORBIDDEN": (403, "FORBIDDEN"),
    "TOOMANY": (429, "TOO_MANY_STORES"),
    "OOM": (503, "OUT_OF_MEMORY"),
    "TOOLARGE": (413, "BODY_TOO_LARGE"),
    "NOSPACE": (507, "DISK_FULL"),
    "MISCONF": (503, "LOG_UNWRITABLE"),
    "CLUSTERDOWN": (503, "UNAVAILABLE"),
    "UNCERTAIN": (503, "UNCERTAIN"),
    "NOAUTH": (401, "UNAUTHORIZED"),
    "WRONGPASS": (401, "UNAUTHORIZED"),
    "THROTTLED": (429, "TOO_MANY_ATTEMPTS"),
    "UNAVAILABLE": (503, "UNAVAILABLE"),
}
_REFUSAL_HEADERS = {
    "NOAUTH": (("WWW-Authenticate", 'Bearer realm="murmur"'),),
    "WRONGPASS": (("WWW-Authenticate", 'Bearer realm="murmur", error="invalid_token"'),),
    "THROTTLED": (("Retry-After", "1"),),
    "UNAVAILABLE": (("Retry-After", "1"),),
}


class HttpError(Refusal):
    """A `Refusal`, so that it leaves the batch loop in the way that the node's own do."""

    def __init__(
        self, status: int, code: str, message: str, headers: tuple[tuple[str, str], ...] = ()
    ) -> None:
        super().__init__(code, message)
        self.status = status
        self.headers = headers


def bad_request(code: str, message: str) -> HttpError:
    return HttpError(400, code, message)


def body_timeout() -> HttpError:
    message = f"The body did not arrive within {limits.BODY_TIMEOUT_S:g} seconds"
    return HttpError(408, "BODY_TIMEOUT", message)


def as_http_error(refusal: Refusal) -> HttpError:
    if isinstance(refusal, HttpError):
        return refusal
    status, code = _NODE_REFUSALS.get(refusal.code, (500, "INTERNAL_ERROR"))
    return HttpError(status, code, refusal.message, _REFUSAL_HEADERS.get(refusal.code, ()))


def error_fields(refusal: Refusal) -> Document:
    error = as_http_error(refusal)
    return {"error": error.message, "code": error.code}


def error_reply(request: Request, refusal: Refusal, **details: object) -> Response:
    error = as_http_error(refusal)
    document = error_fields(error) | details
    document |= {"success": False, "timestamp": timestamp(time.time())}
    response = reply(request, document, error.status)
    response.headers += error.headers
    return response
