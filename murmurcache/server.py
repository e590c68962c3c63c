"""Wires a node to its doors, and runs them until a signal says stop."""

import logging
import resource
import signal
from collections.abc import Callable
from contextlib import suppress

import trio

from http_api import routes
from http_api.budget import Budget
from http_api.door import HttpDoor
from http_api.site import Site
from node.errors import StartupError
from node.runtime import Runtime
from node.settings.model import Settings
from node.version import VERSION
from resp.door import RespDoor

logger = logging.getLogger(__name__)

DOORS_CLOSE_S = 5.0
SPARE_DESCRIPTORS = 2048


async def serve(settings: Settings, read_settings: Callable[[], Settings]) -> None:
    _raise_descriptor_limit(2 * settings.limits.max_clients + SPARE_DESCRIPTORS)
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
        runtime = Runtime(settings)
        sites, off = routes.sites(runtime), listeners_off(settings)
        doors: list[RespDoor | HttpDoor] = [] if "RESP" in off else [RespDoor(runtime)]
        doors += _http_doors(runtime, [site for site in sites if site.name not in off])
        runtime.recover()
        _announce(settings, runtime.membership.swim.members.me.host, off)

        async def await_signal() -> None:
            async for number in signals:
                if number == signal.SIGHUP:
                    await runtime.reload(read_settings)
                else:
                    runtime.stop_requested.set()

        closing = trio.Event()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(runtime.run)
            nursery.start_soon(await_signal)
            for site in sites:
                if site.background is not None:
                    nursery.start_soon(site.background)
            async with trio.open_nursery() as serving:
                for door in doors:
                    serving.start_soon(door.serve, closing)
                await runtime.stop_requested.wait()
                await runtime.retire()
                closing.set()
                # Cancels the node too, so that no stuck client can keep the log from closing.
                nursery.cancel_scope.relative_deadline = DOORS_CLOSE_S
            nursery.cancel_scope.cancel()
    if runtime.stop_cause is not None:
        raise runtime.stop_cause
    logger.info("%s has stopped", settings.node.id)


def _http_doors(runtime: Runtime, sites: list[Site]) -> list[HttpDoor]:
    """Sites with the same port share a listener, and all share one budget."""
    budget, ports = Budget(), dict.fromkeys(site.port for site in sites if site.port)
    return [HttpDoor(runtime, p, [s for s in sites if s.port == p], budget) for p in ports]


def listeners_off(settings: Settings) -> set[str]:
    """A listener gives up its default port to the proxy, as wait0's default is RESP's too."""
    network, port = settings.network, settings.proxy.server.port
    others = {
        "RESP": ("resp_port", network.resp_port),
        "HTTP": ("http_port", network.http_port),
        "gossip": (None, network.gossip_port),
        "verdant": (None, settings.verdant.port),
        "Redis Cluster": (None, network.cluster_port),
    }
    if settings.verdant.port == network.http_port:
        raise StartupError(f"verdant and HTTP cannot both have port {network.http_port}")
    off = set()
    for name, (setting, its_port) in others.items():
        if port is not None and its_port == port:
            if setting is None or setting in network.model_fields_set:
                raise StartupError(f"the proxy and {name} cannot both have port {port}")
            logger.warning(
                "%s stays off: the proxy has port %d; set network.%s", name, port, setting
            )
            off.add(name)
    return off


def _announce(settings: Settings, advertised: str, off: set[str]) -> None:
    network = settings.network
    doors = {
        "RESP": f"{network.resp_host}:{network.resp_port}",
        "HTTP": f"{network.http_host}:{network.http_port}",
    }
    if network.cluster_port is not None:
        doors["Redis Cluster"] = f"{network.resp_host}:{network.cluster_port}"
    listening = ", ".join(f"{name} on {where}" for name, where in doors.items() if name not in off)
    logger.info(
        "Murmur %s: %s has %s and gossip on %s:%d",
        *(VERSION, settings.node.id, listening, advertised, network.gossip_port),
    )


def _raise_descriptor_limit(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
