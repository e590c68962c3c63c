"""Passing a reply on as it arrives. A task owns the origin's connection, and feeds the visitor."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from typing import Any

import trio

from http_api import limits
from http_api.messages import Request, Response
from http_api.proxy import headers
from http_api.proxy.origin import Origin, OriginFailed, Reply
from http_api.proxy.page import Lines

logger = logging.getLogger(__name__)

Answer = Callable[[Response], None]  # Hands the visitor's reply over, while its task goes on.


class _Outlet(trio.abc.AsyncResource):
    def __init__(self) -> None:
        self.feeding = trio.CancelScope()
        self.went_whole = False
        self.inlet, self._pieces = trio.open_memory_channel[bytes](0)

    def __aiter__(self) -> "_Outlet":
        return self

    async def __anext__(self) -> bytes:
        piece = await anext(self._pieces, None)
        if piece is None:
            raise StopAsyncIteration if self.went_whole else OriginFailed("cut short")
        return piece

    async def aclose(self) -> None:
        self.feeding.cancel()


async def pour(answer: Answer, reply: Reply, head: bytes, pieces: AsyncIterator[bytes]) -> None:
    """Until the pieces end or fail, or the visitor leaves."""
    outlet = _Outlet()
    answer(Response(reply.status, b"", "", _length_of(reply), outlet, verbatim=head))
    with outlet.feeding, outlet.inlet, suppress(OSError, trio.TooSlowError):
        async for piece in pieces:
            with trio.fail_after(limits.REPLY_TIMEOUT_S):
                await outlet.inlet.send(piece)
        outlet.went_whole = True


async def pass_on(answer: Answer, reply: Reply, marker: str, has_body: bool = True) -> None:
    head = headers.for_visitor(reply.lines, marker)
    if has_body and reply.status not in (204, 304) and reply.declared_bytes != 0:
        if reply.declared_bytes is None:
            reply.allow_pauses()
        await pour(answer, reply, head, reply)
    else:
        await anext(reply, None)  # Only then may its connection be used again.
        length = [] if has_body else _length_of(reply)
        answer(Response(reply.status, b"", "", length, verbatim=head))


async def forward(
    answer: Answer, origin: Origin, request: Request, target: bytes, lines: Lines, marker: str
) -> None:
    """Send a request on with its method and body."""
    incoming = request.incoming
    if incoming is not None and b"transfer-encoding" in request.headers:
        lines.append((b"transfer-encoding", b"chunked"))
    elif incoming is not None and incoming.declared_bytes is not None:
        lines.append((b"content-length", b"%d" % incoming.declared_bytes))
    elif request.body:
        lines.append((b"content-length", b"%d" % len(request.body)))
    elif incoming is not None and (start := await anext(incoming, b"")):  # HTTP/2 need not say.
        lines.append((b"transfer-encoding", b"chunked"))
        incoming.put_back(start)
    async with origin.ask(request.method, target, lines, incoming or request.body) as reply:
        await pass_on(answer, reply, marker, has_body=request.method != "HEAD")


async def first_answer(
    tasks: trio.Nursery, work: Callable[..., Awaitable[None]], *arguments: Any
) -> Response:
    """Start `work(answer, *arguments)`, which may go on after it has answered."""

    async def run(task_status: trio.TaskStatus[Response]) -> None:
        answers: list[Response] = []

        def answer(response: Response) -> None:
            answers.append(response)
            task_status.started(response)

        try:
            await work(answer, *arguments)
        except Exception as error:
            if answers:
                logger.exception("a relay failed")
            elif isinstance(error, OriginFailed):
                logger.debug("the origin failed: %s", error)
                answer(bad_gateway())
            else:
                raise

    response: Response = await tasks.start(run)
    return response


def bad_gateway() -> Response:
    lines = [(b"Content-Type", b"text/plain; charset=utf-8")]
    head = headers.for_visitor(lines, "bad-gateway", discovered_by=None)
    return Response(502, b"bad gateway\n", "", verbatim=head)


def _length_of(reply: Reply) -> list[tuple[str, str]]:
    return [] if reply.declared_bytes is None else [("Content-Length", str(reply.declared_bytes))]
