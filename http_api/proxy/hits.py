"""The reply that a stored page gives: whole, a range of it, or 304."""

import re
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz

from http_api.messages import Response
from http_api.proxy.page import Page

_ABOUT_THE_BODY = re.compile(rb"(?im)^content-(?:type|encoding|language|disposition): .*\n")
_ETAG = re.compile(rb'(?:W/)?("[^"]*"|[^,\s]+)')
_ONE_RANGE = re.compile(rb"bytes=(\d{0,18})-(\d{0,18})")


def is_unmodified(headers: Mapping[bytes, bytes], page: Page) -> bool:
    if (etags := headers.get(b"if-none-match")) is not None:
        return etags == b"*" or page.etag.removeprefix(b"W/") in _ETAG.findall(etags)
    if (since := headers.get(b"if-modified-since")) is None or not page.modified:
        return False
    ours, theirs = _seconds(page.modified), _seconds(since)
    return ours is not None and theirs is not None and ours <= theirs


def not_modified(head: bytes) -> Response:
    return Response(304, b"", "", verbatim=_ABOUT_THE_BODY.sub(b"", head))


def part_of(headers: Mapping[bytes, bytes], page: Page, head: bytes) -> Response | None:
    """None if the whole page is the answer, as it is to several ranges."""
    match, size = _ONE_RANGE.fullmatch(headers[b"range"]), len(page.body)
    condition = headers.get(b"if-range")
    has_changed = condition is not None and (
        condition.startswith(b"W/") or condition not in (page.etag, page.modified)
    )
    if match is None or not any(match.groups()) or has_changed or page.status != 200:
        return None
    if match[1]:
        start, end = int(match[1]), min(int(match[2] or size) + 1, size)
    else:
        start, end = max(size - int(match[2]), 0), size
    if start >= end:
        return Response(416, b"", "", [("Content-Range", f"bytes */{size}")], verbatim=head)
    span = [("Content-Range", f"bytes {start}-{end - 1}/{size}")]
    return Response(206, page.body[start:end], "", span, verbatim=head)


def _seconds(date: bytes) -> int | None:
    try:
        parts = parsedate_tz(date.decode("latin-1"))
        return mktime_tz(parts) if parts else None
    except (ValueError, OverflowError):
        return None
