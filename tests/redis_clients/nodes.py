"""Nodes that have a cluster port."""

from types import SimpleNamespace

import redis

from tests.resp_door.wire import Wire
from tests.support.processes import free_port


def add_with_cluster_port(cluster, *flags):
    port = free_port()
    node = cluster.add("--cluster-port", port, *flags)
    node.cluster_port = port
    return node


def view_wire(node, protocol=2):
    return Wire(SimpleNamespace(resp_port=node.cluster_port), protocol)


def view_client(node):
    """A plain client on the cluster port, which follows no redirection."""
    return redis.Redis(node.host, node.cluster_port, socket_timeout=30)


def slot_ports(node):
    """The port that this node names for each slot."""
    with view_wire(node) as wire:
        rows = wire.call("CLUSTER", "SLOTS")[1:]
    return {
        slot: int(master[2][1:])
        for _, first, last, master in rows
        for slot in range(int(first[1:]), int(last[1:]) + 1)
    }
