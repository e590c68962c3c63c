"""Entity tags, and the `If-Match` and `If-None-Match` conditions over them."""

import re
from collections.abc import Mapping

from http_api.v1.errors import PRECONDITION, invalid
from node.errors import Refusal
from node.store.entry import version_of

Tags = list[str] | None  # None where the header is absent.
Conditions = tuple[Tags, Tags]  # `If-Match` and `If-None-Match`.

_TAG = r'\*|(?:W/)?"[^"]*"|[0-9]+'  # A bare number is a version whose quotes a shell has eaten.
_ONE_TAG = re.compile(_TAG)
_TAG_LIST = re.compile(rf"[ \t,]*(?:{_TAG})(?:[ \t]*,[ \t,]*(?:{_TAG}))*[ \t,]*")


def etag_of(version: int) -> str:
    return f'"{version}"'


def conditions_of(headers: Mapping[bytes, bytes]) -> Conditions | None:
    if b"if-match" not in headers and b"if-none-match" not in headers:
        return None
    return _tags(headers, "If-Match"), _tags(headers, "If-None-Match")


def is_unchanged(conditions: Conditions, entry: bytes | None) -> bool:
    """Whether `If-None-Match` names the entry. Refuses if `If-Match` does not."""
    required, known = conditions
    names = {"*", etag_of(version_of(entry))} if entry else set()
    if required is not None and names.isdisjoint(required):
        found = "has another version" if entry else "does not exist"
        raise Refusal(PRECONDITION, f"If-Match failed: the key {found}")
    return any(tag.removeprefix("W/") in names for tag in known or ())


def check_write(conditions: Conditions, entry: bytes | None) -> None:
    if is_unchanged(conditions, entry):
        raise Refusal(PRECONDITION, "If-None-Match failed: the key exists")


def _tags(headers: Mapping[bytes, bytes], name: str) -> Tags:
    given = headers.get(name.lower().encode())
    if given is None:
        return None
    text = given.decode("latin-1")
    if not _TAG_LIST.fullmatch(text):  # To ignore it would make a guarded write a blind one.
        raise invalid(f'invalid {name}: send * or entity tags such as "42"')
    return [f'"{tag}"' if tag.isdigit() else tag for tag in _ONE_TAG.findall(text)]
