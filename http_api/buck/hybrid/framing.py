"""From an HTTP body to a call, and from its result or its failure to a reply of status 200."""

from typing import Any

from http_api.body import Incoming
from http_api.buck import limits, threads
from http_api.buck.block import INT
from http_api.buck.cache import Cache
from http_api.buck.hybrid.calls import CALLS, Context, invalid
from http_api.buck.hybrid.encodings import ENCODINGS
from http_api.buck.hybrid.schema import idl
from http_api.errors import HttpError, as_http_error
from http_api.messages import Request, Response
from node.errors import Refusal

CONTENT_TYPE = "application/x-hybrid-thrift-binary"
USUAL_ENCODING = "compact"


async def answer(cache: Cache, request: Request) -> Response:
    encoding, incoming = _encoding_of(request), request.incoming
    assert incoming is not None
    if encoding not in ENCODINGS:
        raise invalid(f"X-Thrift-Protocol must be one of {', '.join(ENCODINGS)}")
    (size,) = INT.unpack(await incoming.exactly(INT.size))
    limits.check_size("The metadata section", size, limits.MAX_SECTION_BYTES)
    with cache.room_for_metadata(size):
        return await _answer(cache, request, incoming, encoding, size)


async def _answer(
    cache: Cache, request: Request, incoming: Incoming, encoding: str, size: int
) -> Response:
    asked = await threads.by_size(size, _decode, encoding, await incoming.exactly(size))
    call = CALLS.get(asked.type)
    if call is None:
        raise invalid(f"There is no request of type {asked.type}")
    if not request.identity.may(call.scope):
        raise HttpError(403, "FORBIDDEN", f"This call needs the scope `{call.scope}`")
    argument = getattr(asked, f"{call.field}Request")
    if argument is None:
        raise invalid(f"A request of this type needs a {call.field}Request")
    if asked.type != idl.Call.STORE:
        async for piece in incoming:
            if piece:
                raise invalid("Only a store has a payload")

    context = Context(cache, asked.payloads or [], incoming, reply_bytes=size)
    try:
        told = idl.Response(wasSuccessful=True, type=asked.type)
        setattr(told, f"{call.field}Response", await call.run(context, argument))
        told.payloads = [idl.PayloadInfo(file.size) for file in context.files] or None
        response = await threads.by_size(context.reply_bytes, _response, encoding, told)
    except BaseException:
        for file in context.files:
            file.close()
        raise
    response.files = context.files
    return response


def failure(request: Request, refusal: Refusal) -> Response:
    encoding, error = _encoding_of(request), as_http_error(refusal)
    told = idl.Response(wasSuccessful=False, errorMessage=f"{error.code}: {error.message}")
    return _response(encoding if encoding in ENCODINGS else USUAL_ENCODING, told)


def _encoding_of(request: Request) -> str:
    name = request.headers.get(b"x-thrift-protocol", b"")
    return name.decode("latin-1").strip().lower() or USUAL_ENCODING


def _decode(encoding: str, section: bytes) -> Any:
    try:
        return ENCODINGS[encoding].read(idl.Request, section)
    except ValueError as error:
        raise invalid(f"The metadata section is not valid {encoding}: {error}") from None


def _response(encoding: str, told: Any) -> Response:
    section = ENCODINGS[encoding].write(told)
    headers = [("X-Thrift-Protocol", encoding)]
    return Response(200, INT.pack(len(section)) + section, CONTENT_TYPE, headers)
