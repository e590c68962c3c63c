"""Running gossip on a UDP socket, and finding the addresses that it needs."""

import ipaddress
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from random import Random

import psutil
import trio

from gossip.member import Address, State, Update
from gossip.swim import Swim
from gossip.wire import MAX_DATAGRAM_BYTES, BadPacket, Codec
from node.errors import StartupError
from node.net.channel import bind, family_of
from node.pacing import next_beat
from node.settings.model import NetworkSettings, Settings
from node.settings.types import split_address
from node.version import VERSION

logger = logging.getLogger(__name__)

TICK_S = 0.05
RESOLVE_INTERVAL_S = 2.0
DATAGRAMS_PER_TURN = 256


class Membership:
    def __init__(
        self,
        settings: Settings,
        remembered: Callable[[], dict[str, Address]],
        complain: Callable[[str], None],
    ) -> None:
        network, cluster = settings.network, settings.cluster
        self._remembered, self._complain = remembered, complain
        self._seeds = [split_address(seed, network.gossip_port) for seed in cluster.seeds]
        if cluster.seed_dns:
            self._seeds.append((cluster.seed_dns, cluster.seed_dns_port or network.gossip_port))
        self._resolved: dict[Address, list[Address]] = {}
        self._socket = bind("gossip", network.bind_addr, network.gossip_port, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        metadata = {"resp_port": str(network.resp_port), "http_port": str(network.http_port)}
        metadata |= {"version": VERSION, "zone": settings.node.zone} | _cluster_endpoint(network)
        where = advertised_host(network), network.gossip_port
        me = Update(settings.node.id, *where, time.time_ns() // 1000, 0, State.ALIVE, "", metadata)
        self.swim = Swim(me, Codec(cluster.name, cluster.secret), time.monotonic(), Random())
        self.swim.members.on_change = self._changed
        self.on_change: Callable[[Update], None] = lambda _: None

    def addresses(self) -> dict[str, Address]:
        """Where each peer is, by gossip or else by memory."""
        members = self.swim.members.all
        addresses = self._remembered() | {n: m.latest.address for n, m in members.items()}
        left = {name for name, member in members.items() if member.latest.state is State.LEFT}
        return {name: address for name, address in addresses.items() if name not in left}

    def leave(self) -> None:
        self.swim.leave()
        self._send()

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for seed in self._seeds:
                nursery.start_soon(self._keep_resolving, seed)
            nursery.start_soon(self._listen)
            while True:
                await next_beat(TICK_S)
                seeds = [address for found in self._resolved.values() for address in found]
                self.swim.seeds = list(dict.fromkeys([*seeds, *self._remembered().values()]))
                self._receive()  # An answer that has arrived must count before its timeout does.
                self.swim.tick(time.monotonic())
                self._send()

    def _changed(self, update: Update) -> None:
        _log_change(update)
        self.on_change(update)

    async def _listen(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self._socket)
            self._receive()
            self._send()

    def _receive(self) -> None:
        for _ in range(DATAGRAMS_PER_TURN):
            try:
                datagram, source = self._socket.recvfrom(MAX_DATAGRAM_BYTES + 1)
            except OSError:
                return
            try:
                self.swim.receive(datagram, source[:2], time.monotonic())
            except BadPacket as error:
                self._complain(f"ignored gossip from {source[0]}: {error}")

    def _send(self) -> None:
        for address, datagram in self.swim.take_datagrams():
            with suppress(OSError):  # The protocol expects loss.
                self._socket.sendto(datagram, address)

    async def _keep_resolving(self, seed: Address) -> None:
        while True:
            try:
                found = await trio.socket.getaddrinfo(*seed, self._socket.family, socket.SOCK_DGRAM)
                self._resolved[seed] = [(str(info[4][0]), seed[1]) for info in found]
            except (OSError, UnicodeError):
                self._complain(f"cannot resolve the seed {seed[0]!r} yet")
            await trio.sleep(RESOLVE_INTERVAL_S)


def advertised_host(network: NetworkSettings) -> str:
    family = family_of(network.bind_addr)
    if name := network.advertise_addr:
        try:
            return str(socket.getaddrinfo(name, None, family)[0][4][0])
        except (OSError, UnicodeError):
            raise StartupError(f"cannot resolve the advertised address {name!r}") from None
    if not ipaddress.ip_address(network.bind_addr).is_unspecified:
        return network.bind_addr
    up = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    found = [
        ipaddress.ip_address(address.address.partition("%")[0])
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if name in up and address.family == family
    ]
    if not found:
        raise StartupError("no network interface has an address to advertise; pass --advertise")
    return str(min(found, key=lambda ip: (ip.is_loopback, ip.is_link_local, not ip.is_private)))


def _cluster_endpoint(network: NetworkSettings) -> dict[str, str]:
    """Where peers should send Redis Cluster's clients. The host is by default the gossip one."""
    if network.cluster_port is None:
        return {}
    endpoint, host = {"cluster_port": str(network.cluster_port)}, network.resp_host
    if host != network.bind_addr and not ipaddress.ip_address(host).is_unspecified:
        endpoint["cluster_host"] = host
    return endpoint


def _log_change(update: Update) -> None:
    level = logging.WARNING if update.state is State.DEAD else logging.INFO
    state = "gone" if update.state is State.LEFT else update.state.name.lower()
    logger.log(level, "%s at %s:%d is %s", update.name, update.host, update.port, state)
