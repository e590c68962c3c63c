"""The dashboard's routes: Basic auth, a rate limit, and CSRF checks on its one action."""

import base64
import hmac
import ipaddress
import re
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from http_api.messages import Request, Response, json_response
from http_api.proxy.control import Control, error_reply, expect_json, expect_method, not_found
from http_api.proxy.invalidation import refused
from http_api.routing import Handler
from http_api.web.page import WebPage
from node.errors import Refusal
from node.identity.directory import blind
from node.identity.model import INVALIDATION, STATS
from node.identity.throttle import MAX_HOSTS, network_of
from node.settings.proxy import ProxySettings

PATH = "/wait0/dashboard"
WINDOW_S = 60
_PAGE = WebPage(
    Path(__file__).with_name("dashboard.html"), Path(__file__).with_name("dashboard.js")
)
_COOKIE = re.compile(rb"(?:^|;)\s*wait0_dashboard_csrf=([0-9a-f]{64})\s*(?:;|$)")
_NO_CACHING = [("Cache-Control", "no-store, max-age=0"), ("Pragma", "no-cache"), ("Expires", "0")]


class Dashboard:
    def __init__(self, settings: ProxySettings, control: Control) -> None:
        self._settings, self._control = settings.dashboard, control
        self._public_url = settings.server.public_url
        trusted = self._settings.trusted_proxy_cidrs if self._settings.trust_proxy_headers else []
        self._trusted = [ipaddress.ip_network(network) for network in trusted]
        self._windows: dict[str, tuple[float, int]] = {}  # When each ends, and its count.

    def guarded(self, method: str, handler: Callable[[Request], Awaitable[Response]]) -> Handler:
        async def handle(request: Request) -> Response:
            try:
                self._admit(request)
                expect_method(request, method)
                response = await handler(request)
            except Refusal as refusal:
                response = error_reply(request, refusal)
            response.headers += _NO_CACHING
            return response

        return handle

    async def page(self, request: Request) -> Response:
        """A token that the browser has is kept, so that its other tabs go on working."""
        token = (_token_of(request) or secrets.token_hex(32).encode()).decode()
        mode = "full" if self._may_invalidate(request) else "stats-only"
        return self._with_cookie(request, _PAGE.response(csrf=token, mode=mode), token)

    async def stats(self, request: Request) -> Response:
        try:
            response = json_response(await self._control.stats.snapshot())
        except Refusal:
            raise refused(503, "dashboard stats are unavailable") from None
        token = _token_of(request)  # Renewed, so that a page left open can still use its form.
        return self._with_cookie(request, response, token.decode()) if token else response

    async def invalidate(self, request: Request) -> Response:
        if not self._is_same_origin(request):
            raise refused(403, "csrf origin check failed")
        token = _token_of(request)
        if not (token and hmac.compare_digest(token, request.headers.get(b"x-wait0-csrf", b""))):
            raise refused(403, "csrf token check failed")
        if not self._may_invalidate(request):
            raise refused(503, "dashboard invalidation is unavailable")
        expect_json(request)
        return await self._control.accept(request)

    def _admit(self, request: Request) -> None:
        username, password = self._settings.username, self._settings.password
        if not (username and password and request.runtime.gate.grants(STATS)):
            raise not_found()
        self._count(network_of(self._visitor(request)))
        scheme, _, encoded = request.headers.get(b"authorization", b"").partition(b" ")
        given = b""
        with suppress(ValueError):
            given = base64.b64decode(encoded.strip(), validate=True)
        wanted = f"{username}:{password.get_secret_value()}".encode()
        if scheme.lower() != b"basic" or blind(given) != blind(wanted):
            raise refused(
                401, "unauthorized", ("WWW-Authenticate", 'Basic realm="wait0 dashboard"')
            )

    def _count(self, host: str) -> None:
        now_s = time.monotonic()
        ends_s, count = self._windows.pop(host, (0.0, 0))
        if now_s >= ends_s:
            ends_s, count = now_s + WINDOW_S, 0
        self._windows[host] = ends_s, count + 1
        if len(self._windows) > MAX_HOSTS:
            del self._windows[next(iter(self._windows))]
        if count >= self._settings.rate_limit_rpm:
            raise refused(
                429, "rate limit exceeded", ("Retry-After", f"{ends_s - now_s + 0.5:.0f}")
            )

    def _visitor(self, request: Request) -> str:
        """The nearest address that is not a trusted proxy's. Those further on could be made up."""
        assert request.caller is not None
        host = request.caller.host
        hops = request.headers.get(b"x-forwarded-for", b"").decode("latin-1").split(",")
        with suppress(ValueError):
            while hops and self._trusts(host):
                host = str(ipaddress.ip_address(hops.pop().strip()))
        return host

    def _trusts(self, host: str) -> bool:
        return any(ipaddress.ip_address(host) in network for network in self._trusted)

    def _forwarded(self, request: Request, name: bytes) -> str:
        is_believed = request.caller is not None and self._trusts(request.caller.host)
        given = request.headers.get(name, b"") if is_believed else b""
        return given.decode("latin-1").partition(",")[0].strip().lower()

    def _is_secure(self, request: Request) -> bool:
        is_tls = request.caller is not None and request.caller.is_tls
        return is_tls or self._forwarded(request, b"x-forwarded-proto") == "https"

    def _is_same_origin(self, request: Request) -> bool:
        headers = request.headers
        ours = {
            headers.get(b"host", b"").decode("latin-1").lower(),
            self._forwarded(request, b"x-forwarded-host"),
            urlsplit(self._public_url).netloc.lower(),
        }
        schemes = ("https",) if self._is_secure(request) else ("http", "https")
        with suppress(ValueError):
            source = urlsplit((headers.get(b"origin") or headers.get(b"referer", b"")).decode())
            return source.scheme in schemes and source.netloc.lower() in ours - {""}
        return False

    def _may_invalidate(self, request: Request) -> bool:
        is_enabled = self._control.invalidations.settings.enabled
        return is_enabled and request.runtime.gate.grants(INVALIDATION)

    def _with_cookie(self, request: Request, response: Response, token: str) -> Response:
        cookie = (
            f"wait0_dashboard_csrf={token}; Path={PATH}; Max-Age=3600; HttpOnly; SameSite=Strict"
        )
        response.headers.append(("Set-Cookie", cookie + "; Secure" * self._is_secure(request)))
        return response


def _token_of(request: Request) -> bytes:
    match = _COOKIE.search(request.headers.get(b"cookie", b""))
    return match[1] if match else b""
