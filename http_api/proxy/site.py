"""The wait0 caching proxy, as a node mounts it."""

from http_api.proxy.colleagues import Colleagues
from http_api.proxy.index import PageIndex
from http_api.proxy.leases import Registrar
from http_api.proxy.page import site_of
from http_api.proxy.pages import Pages
from http_api.site import Site
from node.runtime import Runtime


def site(runtime: Runtime) -> Site:
    """A node without the port still holds pages, and keeps order for those that have it."""
    server = runtime.settings.proxy.server
    pages = Pages(runtime.node, site_of(server.origin))
    pages.store.attach(PageIndex())
    Registrar(runtime.node)
    colleagues = Colleagues(runtime, pages.site)
    if server.port is None:
        return Site("proxy", None)
    from http_api.proxy.assembly import assemble  # The HTTP client costs memory.

    return assemble(runtime, pages, colleagues)
