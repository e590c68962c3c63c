"""The key browser's filter: a prefix, or a glob by the rules of Go's `path.Match`."""

import re
from collections.abc import Callable
from functools import lru_cache

from http_api.v1.errors import invalid
from http_api.v1.limits import MAX_PATTERN_CHARACTERS

_MEMBER = r"(?:[^\\\]-]|\\.)"
_RANGE = re.compile(rf"({_MEMBER})(?:-({_MEMBER}))?", re.DOTALL)
_TOKEN = re.compile(rf"\[(\^?+)((?:{_MEMBER}(?:-{_MEMBER})?)++)\]|\\.|.", re.DOTALL)


@lru_cache(maxsize=64)
def matcher(pattern: bytes) -> Callable[[bytes], object]:
    text = pattern.decode(errors="surrogateescape")
    if len(text) > MAX_PATTERN_CHARACTERS:
        raise invalid(f"invalid q: it is longer than {MAX_PATTERN_CHARACTERS} characters")
    if set(text).isdisjoint("*?["):
        return lambda key: key.startswith(pattern)
    first, *rest = _runs(text)
    # Like Go, this takes each run at its first place and never goes back, which bounds the cost.
    middle = "".join(f"(?>[^/]*?{run})" for run in rest[:-1] if run)
    last = f"[^/]*{rest[-1]}" if rest else ""
    match = re.compile(first + middle + last, re.DOTALL).fullmatch
    return lambda key: match(key.decode(errors="surrogateescape"))


def _runs(glob: str) -> list[str]:
    """A regular expression of fixed width for each stretch between stars."""
    runs = [""]
    for token in _TOKEN.finditer(glob):
        if token[0] in ("[", "\\"):
            raise invalid(f"invalid q: syntax error in pattern at character {token.start() + 1}")
        if token[0] == "*":
            runs.append("")
        elif token[0] == "?":
            runs[-1] += "[^/]"
        elif token[2]:
            runs[-1] += _one_of(token[2], negated=bool(token[1]))
        else:
            runs[-1] += re.escape(token[0][-1])
    return runs


def _one_of(members: str, negated: bool) -> str:
    ends = [(low[-1], (high or low)[-1]) for low, high in _RANGE.findall(members)]
    spans = "".join(f"{re.escape(low)}-{re.escape(high)}" for low, high in ends if low <= high)
    if not spans:
        return "." if negated else "(?!)"
    return f"[^{spans}]" if negated else f"[{spans}]"
