"""Which headers come back from the origin, and what they say about caching."""

import re
from collections.abc import Iterable

from http_api.messages import Request
from http_api.proxy.page import Lines

MAX_TAGS = 1024
HOP_BY_HOP = frozenset(
    b"connection keep-alive proxy-authenticate proxy-authorization proxy-connection "
    b"te trailer transfer-encoding upgrade content-length".split()
)
_MARKERS = frozenset(
    b"x-wait0 x-wait0-revalidated-at x-wait0-revalidated-by x-wait0-discovered-by".split()
)
_EXPOSE = b"access-control-expose-headers"
_NOT_FOR_THE_VISITOR = HOP_BY_HOP | _MARKERS | {b"date", _EXPOSE}
_COOKIE_NAME = re.compile(r"(?:^|[;,\s])([^;,\s=]+)")
_FORBIDS_STORING = (b"no-store", b"no-cache", b"private")
_AGE = re.compile(rb'(s-maxage|max-age)\s*=\s*"?(\d{1,10})"?')


def values(lines: Lines, name: bytes) -> list[bytes]:
    return [value for other, value in lines if other.lower() == name]


def value(lines: Lines, name: bytes) -> bytes:
    return next(iter(values(lines, name)), b"")


def items(lines: Lines, name: bytes) -> list[bytes]:
    """The members of a comma-separated header, over all its lines."""
    parts = (part.strip() for line in values(lines, name) for part in line.split(b","))
    return [part for part in parts if part]


def words(lines: Lines, name: bytes) -> set[bytes]:
    return {item.lower() for item in items(lines, name)}


def chosen_by(vary: list[bytes], request_lines: Lines) -> Lines:
    return sorted((line for line in request_lines if line[0] in vary), key=lambda line: line[0])


def for_visitor(
    lines: Lines,
    marker: str,
    discovered_by: str | None = "user",
    revalidated: tuple[str, str] | None = None,
) -> bytes:
    """The origin's end-to-end header lines and wait0's markers. `revalidated` is when and by."""
    ours = {"X-Wait0": marker}
    if revalidated is not None:
        ours["X-Wait0-Revalidated-At"], ours["X-Wait0-Revalidated-By"] = revalidated
    if discovered_by is not None:
        ours["X-Wait0-Discovered-By"] = discovered_by
    exposed = {name.lower(): name for name in (*items(lines, _EXPOSE), *map(str.encode, ours))}
    dropped = _NOT_FOR_THE_VISITOR | words(lines, b"connection")
    kept = [line for line in lines if line[0].lower() not in dropped]
    kept += [(name.encode(), text.encode()) for name, text in ours.items()]
    return joined([*kept, (b"Access-Control-Expose-Headers", b", ".join(exposed.values()))])


def joined(lines: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(b"%b: %b\r\n" % line for line in lines)


def has_cookie(request: Request, names: list[str]) -> bool:
    """Some origins also begin a cookie after a comma or a space."""
    cookies = request.headers.get(b"cookie", b"").decode(errors="replace")
    return not set(names).isdisjoint(_COOKIE_NAME.findall(cookies))


def may_be_stored(status: int, lines: Lines) -> bool:
    directives = {word.partition(b"=")[0].strip() for word in words(lines, b"cache-control")}
    return (
        200 <= status < 300
        and status != 206
        and directives.isdisjoint(_FORBIDS_STORING)
        and not values(lines, b"set-cookie")
        and b"*" not in words(lines, b"vary")
        and not value(lines, b"content-type").lower().startswith(b"text/event-stream")
        and len(tags_of(lines)) <= MAX_TAGS
    )


def tags_of(lines: Lines) -> list[bytes]:
    return list(dict.fromkeys(items(lines, b"x-wait0-tag")))


def vary_of(lines: Lines) -> list[bytes]:
    """The origin is always asked for the same encoding."""
    return sorted(words(lines, b"vary") - {b"accept-encoding"})


def max_age_of(lines: Lines) -> int | None:
    matches = map(_AGE.fullmatch, words(lines, b"cache-control"))
    ages = {match[1]: int(match[2]) for match in matches if match}
    return ages.get(b"s-maxage", ages.get(b"max-age"))
