"""verdant's cache of tool results, as a node mounts it."""

from http_api.site import Site
from node.runtime import Runtime


def site(runtime: Runtime) -> Site:
    return Site("verdant", None)
