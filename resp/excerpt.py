"""A request as an operator may see it: cut short, and without its secrets."""

from resp.arguments import Request

_HIDDEN = b"(redacted)"
_SECRET_PARAMETERS = {b"requirepass", b"masterauth"}  # Refused, but only after they were typed.


def excerpt(request: Request, max_words: int, max_word_bytes: int) -> Request:
    kept = request if len(request) <= max_words else request[: max_words - 1]
    words = [_shortened(word, max_word_bytes) for word in _redacted(kept)]
    if len(kept) < len(request):
        words.append(b"... (%d more arguments)" % (len(request) - len(kept)))
    return words


def _redacted(request: Request) -> Request:
    name, shown = request[0].lower(), len(request)
    if name == b"auth":
        shown = 1
    elif name == b"hello":  # A password that is out of place is still a password.
        shown = 2 if request[1:2] in ([b"2"], [b"3"]) else 1
    elif name == b"config" and _SECRET_PARAMETERS.intersection(map(bytes.lower, request)):
        shown = 2
    return request[:shown] + [_HIDDEN] * (len(request) - shown)


def _shortened(word: bytes, most: int) -> bytes:
    return word if len(word) <= most else b"%b... (%d more bytes)" % (word[:most], len(word) - most)
