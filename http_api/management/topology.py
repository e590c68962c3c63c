"""Who is in the cluster, how its probes fare and where keys go."""

from http_api.api.items import key_text
from http_api.errors import bad_request
from http_api.messages import Document, Request, Response, json_response
from http_api.v1.items import owners_of
from http_api.v1.query import parameter
from node.cluster.roster import ACTIVE
from node.runtime import Runtime
from node.settings.types import join_address
from node.status import MemberStatus, Status


async def members(request: Request) -> Response:
    return json_response(members_view(request.runtime))


async def heartbeat(request: Request) -> Response:
    return json_response(heartbeat_view(request.runtime))


async def ring(request: Request) -> Response:
    """Partitions stand in for the virtual nodes of a hash ring."""
    partitions = request.runtime.node.cluster.partitions
    vnodes = [f"{p.number:04x}:{p.owners[0]}" for p in partitions if p.owners]
    return json_response({"count": len(vnodes), "vnodes": vnodes})


async def owners(request: Request) -> Response:
    key = parameter(request, "key")
    if not key:
        raise bad_request("INVALID_KEY", "Name a key: /dist/owners?key=...")
    return json_response({"key": key_text(key), "owners": owners_of(request.runtime.node, key)})


def members_view(runtime: Runtime) -> Document:
    status = runtime.status()
    return {
        "replication": runtime.settings.cluster.replication_factor,
        "virtualNodes": partitions_per_node(status),
        "members": [_described(member) for member in status.members],
    }


def heartbeat_view(runtime: Runtime) -> Document:
    swim, cluster = runtime.membership.swim, runtime.node.cluster
    return {
        "heartbeatSuccess": swim.probes_answered,
        "heartbeatFailure": swim.probes_failed,
        "nodesRemoved": cluster.roster.removals,
        "readPrimaryPromote": cluster.election.won,
    }


def partitions_per_node(status: Status) -> int:
    active = sum(member.role == ACTIVE for member in status.members)
    return status.partitions.total // max(active, 1)


def _described(member: MemberStatus) -> Document:
    return {
        "ID": member.node_id,
        "Address": join_address(member.host, member.gossip_port),
        "State": "dead" if member.state == "left" else member.state,
        "Incarnation": member.incarnation,
    }
