"""Failures in the shape of `/v1`, whose clients know only five codes."""

from http_api.errors import HttpError, as_http_error
from http_api.messages import Document, Request, Response, json_response
from node.errors import Refusal

PRECONDITION = "PRECONDITION"  # The code of an operation's refusal.
_CODES = {401: "UNAUTHORIZED", 403: "UNAUTHORIZED", 404: "NOT_FOUND", 429: "UNAUTHORIZED"}


def invalid(message: str) -> HttpError:
    return HttpError(400, "BAD_REQUEST", message)


def key_not_found() -> HttpError:
    return HttpError(404, "NOT_FOUND", "key not found")


def draining() -> HttpError:
    return HttpError(503, "DRAINING", "node is draining; redirect to a peer")


def error_fields(refusal: Refusal) -> Document:
    """`reason` holds the exact code wherever the five cannot express it."""
    error = _with_status(refusal)
    usual = _CODES.get(error.status, "BAD_REQUEST" if error.status < 500 else "INTERNAL")
    code = "DRAINING" if error.code == "DRAINING" else usual
    fields = {"error": error.message, "code": code}
    if error.status == 401:
        return fields | {"error": "unauthorized", "detail": error.message}
    return fields if error.code == code else fields | {"reason": error.code}


def error_reply(_: Request, refusal: Refusal) -> Response:
    error = _with_status(refusal)
    response = json_response(error_fields(error), error.status)
    response.headers += error.headers
    return response


def _with_status(refusal: Refusal) -> HttpError:
    if refusal.code == PRECONDITION:
        return HttpError(412, "PRECONDITION_FAILED", refusal.message)
    return as_http_error(refusal)
