"""Which of a visitor's headers go to the origin, and what it is told about the visitor."""

from urllib.parse import urlsplit

from http_api.messages import Request
from http_api.proxy.headers import HOP_BY_HOP
from http_api.proxy.page import Lines

_NEVER_SENT = HOP_BY_HOP | {b"host", b"accept-encoding", b"expect", b"forwarded", b"proxy"}
_ONLY_OURS = (b"x-forwarded-", b"x-wait0-revalidate-")
# Frameworks take these for a proxy's word on the host, scheme, path, method or client.
_OVERRIDES = frozenset(
    b"x-host x-original-host x-http-host-override x-forwarded forwarded-for x-original-for "
    b"x-scheme x-url-scheme x-original-proto front-end-https x-arr-ssl cf-visitor "
    b"cloudfront-forwarded-proto x-original-url x-original-uri x-rewrite-url x-script-name "
    b"script-name x-http-method x-http-method-override x-method-override x-real-ip client-ip "
    b"x-client-ip x-cluster-client-ip true-client-ip cf-connecting-ip fastly-client-ip "
    b"x-original-forwarded-for".split()
)
# The cache needs the whole page, even if its visitor has a copy.
_NOT_FOR_THE_CACHE = _NEVER_SENT | _OVERRIDES | {b"if-none-match", b"if-modified-since"}


class Forwarding:
    def __init__(self, origin_url: str, public_url: str, is_tls: bool) -> None:
        site = urlsplit((public_url or origin_url).encode())
        self._is_public = bool(public_url)
        self._host = site.netloc
        self._scheme = site.scheme if public_url else b"https" if is_tls else b"http"

    def in_the_background(self) -> Lines:
        return self._site(self._host)

    def for_the_cache(self, request: Request) -> Lines:
        """Others may get the reply, so the visitor has no say in where the request came from."""
        return self._lines(request, _NOT_FOR_THE_CACHE, b"", self._host)

    def for_one_visitor(self, request: Request) -> Lines:
        given = request.headers
        host = self._host if self._is_public else given.get(b"host", self._host)
        return self._lines(request, _NEVER_SENT, given.get(b"x-forwarded-for", b""), host)

    def _lines(
        self, request: Request, dropped: frozenset[bytes], earlier_hops: bytes, host: bytes
    ) -> Lines:
        """The end-to-end headers in their order, then `X-Forwarded-*`."""
        assert request.caller is not None
        given = request.headers
        named = {word.strip() for word in given.get(b"connection", b"").lower().split(b",")}
        lines = []
        for name, text in request.header_lines or given.items():
            meant = name.replace(b"_", b"-")  # CGI and its heirs cannot tell the two apart.
            if not (meant in dropped or name in named or meant.startswith(_ONLY_OURS)):
                lines.append((name, text))
        hops = filter(None, (earlier_hops, request.caller.host.encode()))
        return [*lines, (b"x-forwarded-for", b", ".join(hops)), *self._site(host)]

    def _site(self, host: bytes) -> Lines:
        return [(b"x-forwarded-host", host), (b"x-forwarded-proto", self._scheme)]
