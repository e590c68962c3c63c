"""From a path and a query to the rule and the key of their page."""

import posixpath
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from http_api.proxy.page import GROUP_BYTES, group_of
from node.settings.proxy import Rule

MAX_TARGET_BYTES = 4096  # A longer URL is passed on, and not cached.
NO_RULE = Rule(match="PathPrefix(/)")
_BYPASS = Rule(match="PathPrefix(/)", bypass=True)


class Address(NamedTuple):
    rule: Rule
    key: bytes

    @property
    def target(self) -> bytes:
        return self.key[GROUP_BYTES:]


class Addresses:
    def __init__(self, site: bytes, rules: list[Rule]) -> None:
        self.rules = sorted(rules, key=lambda rule: rule.priority)
        self._site = site
        self._recent = lru_cache(1024)(self._work_out)

    def of(self, path: bytes, query: bytes) -> Address:
        if len(path) + len(query) > MAX_TARGET_BYTES:
            return Address(_BYPASS, b"")
        return self._recent(path, query)

    def of_target(self, target: bytes) -> Address:
        path, _, query = target.partition(b"?")
        return self.of(path, query)

    def rule_for(self, decoded_path: bytes) -> Rule:
        return next((r for r in self.rules if decoded_path.startswith(r.prefixes)), NO_RULE)

    def _work_out(self, path: bytes, query: bytes) -> Address:
        decoded = unquote_to_bytes(path)
        rule = self.rule_for(decoded)
        # The origin may read /a/../admin or //admin as /admin, which has a rule of its own.
        if (b"/." in decoded or b"//" in decoded) and self.rule_for(_tidy(decoded)) is not rule:
            rule = _BYPASS
        if b" " in path + query:  # HTTP/2 allows it, and such a key could be a variant's.
            rule = _BYPASS
        query = _significant(query, rule.ignoreQuery)
        return Address(rule, group_of(self._site, decoded) + target_of(path, query))


def target_of(path: bytes, query: bytes) -> bytes:
    return path + b"?" + query if query else path


def escaped(text: str) -> bytes:
    """A path or a query as a browser would send it."""
    return quote(text, safe="/%?:@!$&'()*+,;=[]|").encode()


def _tidy(path: bytes) -> bytes:
    return posixpath.normpath(b"/" + path.lstrip(b"/")).rstrip(b"/") + b"/" * path.endswith(b"/")


def _significant(query: bytes, ignored: bool | list[str]) -> bytes:
    if isinstance(ignored, bool):
        return b"" if ignored else query
    stems = tuple(name[:-1] for name in ignored if name.endswith("*"))

    def counts(parameter: bytes) -> bool:
        name = unquote_to_bytes(parameter.partition(b"=")[0]).decode(errors="replace")
        return name not in ignored and not name.startswith(stems)

    return b"&".join(part for part in query.split(b"&") if counts(part))
