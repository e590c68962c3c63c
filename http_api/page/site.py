"""The page's routes. Its shell holds no data, so anyone may have it."""

from pathlib import Path

from http_api.messages import Request, Response
from http_api.page.keys import KeyBrowser
from http_api.page.overview import Overview
from http_api.page.values import show_key
from http_api.routing import Access, Handler, Route
from http_api.site import Site
from http_api.web.page import WebPage
from node.identity.model import PUBLIC, READ
from node.runtime import Runtime

_ASSETS = Path(__file__).parent / "assets"
_PARTS = ("page.css", "dom.js", "session.js", "members.js", "map.js", "keys.js", "main.js")
_PAGE = WebPage(_ASSETS / "page.html", *(_ASSETS / name for name in _PARTS))


def site(runtime: Runtime) -> Site:
    overview, browser = Overview(runtime), KeyBrowser()
    routes = (
        Route("page", "GET", "/", _shell, scope=PUBLIC),
        _data_route("overview", overview.show, Access.REPORTS),
        _data_route("keys", browser.search, Access.READS),
        _data_route("key", show_key, Access.READS),
    )
    return Site("HTTP", runtime.settings.network.http_port, routes, overview.run)


async def _shell(request: Request) -> Response:
    return _PAGE.response()


def _data_route(name: str, handler: Handler, access: Access) -> Route:
    async def uncached(request: Request) -> Response:
        response = await handler(request)
        response.headers.append(("Cache-Control", "no-store"))
        return response

    return Route(f"page_{name}", "GET", f"/page/{name}", uncached, access, scope=READ)
