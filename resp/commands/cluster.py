"""Redis Cluster's commands, which answer only on the cluster port."""

import time
from typing import Any

from node.core import UNREADY_AFTER_S
from node.errors import Refusal
from node.identity.model import IDENTIFIED, READ
from node.operation import operation
from node.pending import settle
from node.store.slots import SLOTS, slot_of
from node.store.store import Store
from resp.arguments import Request, integer, quoted
from resp.cluster.slot_map import SLOTS_PER_PARTITION, Master, SlotMap
from resp.cluster.view import View
from resp.encoder import OK, encode
from resp.session import Session
from resp.shapes import Encoded, Text
from resp.table import FAST, PLAIN, Family

family = Family("cluster", IDENTIFIED)

family.container("CLUSTER", "Commands for clients that route by slot.")


@family.local("CLUSTER INFO", 2, PLAIN)
def cluster_info(session: Session, request: Request) -> Text:
    """The state of the slots, as this node sees it."""
    slot_map, cluster = _slot_map(session), session.runtime.node.cluster
    leaderless = [p for p in cluster.partitions if not (p.lead or p.primary or p.relay)]
    lost = sum(
        p.leaderless_since_s is None or cluster.now_s - p.leaderless_since_s > UNREADY_AFTER_S
        for p in leaderless
    )
    epochs = slot_map.epochs()
    fields = {
        "state": "fail" if lost else "ok",
        "slots_assigned": SLOTS,
        "slots_ok": SLOTS - len(leaderless) * SLOTS_PER_PARTITION,
        "slots_pfail": (len(leaderless) - lost) * SLOTS_PER_PARTITION,
        "slots_fail": lost * SLOTS_PER_PARTITION,
        "known_nodes": len(slot_map.masters),
        "size": sum(map(bool, slot_map.ranges_by_master().values())),
        "current_epoch": max(epochs.values()),
        "my_epoch": epochs[slot_map.me.name],
    }
    return Text("".join(f"cluster_{name}:{value}\r\n" for name, value in fields.items()).encode())


@family.local("CLUSTER MYID", 2, PLAIN)
def cluster_myid(session: Session, request: Request) -> bytes:
    """This node's id, which follows from its name."""
    return _slot_map(session).me.id.encode()


@family.local("CLUSTER NODES", 2, PLAIN)
def cluster_nodes(session: Session, request: Request) -> Text:
    """The nodes and their slots, as text."""
    slot_map, cluster = _slot_map(session), session.runtime.node.cluster
    epochs, lines = slot_map.epochs(), []
    for master, ranges in slot_map.ranges_by_master().items():
        link = cluster.links.get(master.name)
        heard_ms = int((time.time() - cluster.now_s + link.heard_s) * 1000) if link else 0
        flags = "myself,master" if master is slot_map.me else "master" if link else "master,fail"
        words = [master.id, f"{master.host}:{master.port}@{master.bus_port}", flags, "-", 0]
        words += [
            heard_ms,
            epochs[master.name],
            "connected" if master.is_linked else "disconnected",
        ]
        lines.append(" ".join([*map(str, words), *(f"{first}-{last}" for first, last in ranges)]))
    return Text("".join(f"{line}\n" for line in lines).encode())


@family.local("CLUSTER SLOTS", 2, PLAIN)
def cluster_slots(session: Session, request: Request) -> Encoded:
    """Each range of slots, and its node."""
    slot_map = _slot_map(session)
    # There are hundreds of ranges, and every client asks for them after a failover.
    nodes = {
        name: encode([each.host.encode(), each.port, each.id.encode(), {}], session.protocol)
        for name, each in slot_map.masters.items()
    }
    rows = [b"*3\r\n:%d\r\n:%d\r\n%b" % (a, z, nodes[to.name]) for a, z, to in slot_map.ranges()]
    return Encoded(b"*%d\r\n%b" % (len(rows), b"".join(rows)))


@family.local("CLUSTER SHARDS", 2, PLAIN)
def cluster_shards(session: Session, request: Request) -> list[dict[bytes, Any]]:
    """Each node, and its ranges of slots."""
    return [
        {b"slots": [slot for run in ranges for slot in run], b"nodes": [_describe(session, master)]}
        for master, ranges in _slot_map(session).ranges_by_master().items()
    ]


@family.local("CLUSTER SLAVES id", 3, PLAIN)
@family.local("CLUSTER REPLICAS id", 3, PLAIN)
def cluster_replicas(session: Session, request: Request) -> list[bytes]:
    """None, as copies belong to partitions and every node is a master."""
    if request[2] not in (each.id.encode() for each in _slot_map(session).masters.values()):
        raise Refusal("ERR", f"Unknown node {quoted(request[2])}")
    return []


@family.local("CLUSTER KEYSLOT key", 3, PLAIN)
def cluster_keyslot(session: Session, request: Request) -> int:
    """The slot of a key."""
    _view(session)
    return slot_of(request[2])


@family.local("CLUSTER COUNTKEYSINSLOT slot", 3, PLAIN, scope=READ)
async def cluster_countkeysinslot(session: Session, request: Request) -> int:
    """Count the keys of a slot, if this node serves it."""
    slot_map = _slot_map(session)
    if not 0 <= (slot := integer(request[2])) < SLOTS:
        raise Refusal("ERR", "Invalid slot")
    return (await _keys_in(session, slot_map, slot, 0))[0]


@family.local("CLUSTER GETKEYSINSLOT slot count", 4, PLAIN, scope=READ)
async def cluster_getkeysinslot(session: Session, request: Request) -> list[bytes]:
    """List keys of a slot, if this node serves it."""
    slot_map, slot, most = _slot_map(session), integer(request[2]), integer(request[3])
    if not 0 <= slot < SLOTS or most < 0:
        raise Refusal("ERR", "Invalid slot or number of keys")
    return (await _keys_in(session, slot_map, slot, most))[1]


@family.local("READONLY", 1, FAST)
def readonly(session: Session, request: Request) -> str:
    """Have reads answered from this node's copy, where that is in sync."""
    _view(session).reads_from_replica = True
    return OK


@family.local("READWRITE", 1, FAST)
def readwrite(session: Session, request: Request) -> str:
    """Have reads redirected to the primary again."""
    _view(session).reads_from_replica = False
    return OK


@family.local("ASKING", 1, FAST)
def asking(session: Session, request: Request) -> str:
    """Changes nothing: a slot moves all at once, so no node answers ASK."""
    _view(session)
    return OK


def _view(session: Session) -> View:
    if session.view is None:
        raise Refusal("ERR", "This instance has cluster support disabled")
    return session.view


def _slot_map(session: Session) -> SlotMap:
    _view(session)
    return SlotMap(session.runtime)


def _describe(session: Session, master: Master) -> dict[bytes, Any]:
    return {
        b"id": master.id.encode(),
        b"port" if session.runtime.tls is None else b"tls-port": master.port,
        b"ip": master.host.encode(),
        b"endpoint": master.host.encode(),
        b"role": b"master",
        b"replication-offset": 0,  # Clients demand it. With no replicas, there is none to compare.
        b"health": b"online" if master.is_linked else b"fail",
    }


async def _keys_in(
    session: Session, slot_map: SlotMap, slot: int, most: int
) -> tuple[int, list[bytes]]:
    node, partition = session.runtime.node, slot // SLOTS_PER_PARTITION
    if not slot_map.is_mine(partition):
        return 0, []
    count, keys = await settle(node.submit_to(partition, _slot_keys, session.store, [slot, most]))
    return count, keys


@operation("resp.slot_keys", writes=False)
def _slot_keys(store: Store, question: tuple[int, int]) -> tuple[int, list[bytes]]:
    slot, most = question
    held = list(store.shards[slot // SLOTS_PER_PARTITION].entries)
    keys = [key for key in held if slot_of(key) == slot and store.find(key) is not None]
    return len(keys), keys[:most]
