"""Whether the cluster is well, with every member's memory and blobs. `murmur status` shows it."""

from http_api.figures import partition_troubles
from http_api.messages import Document, Request, Response, json_response
from node.blobs.holdings import Holdings
from node.cluster.roster import ACTIVE
from node.everywhere import SURVEY
from node.operation import operation
from node.settings.types import join_address
from node.status import Status
from node.store.store import Store

_FIGURES = ("memory_bytes", "blob_bytes", "missing_blobs")


async def vitals(request: Request) -> Response:
    runtime = request.runtime
    node, cluster = runtime.node, runtime.settings.cluster
    with_blobs = node.catalogue.internal("_buck").spec.number
    answers = await node.post.ask_all(SURVEY, [_figures.name, with_blobs, [], None])
    status, links = runtime.status(), node.cluster.links
    members = [
        {
            "id": member.node_id,
            "address": join_address(member.host, member.gossip_port),
            "zone": member.metadata.get("zone", ""),
            "state": member.state,
            "role": member.role,
            "linked": member.linked,
            "standing_back": member.node_id in links and not links[member.node_id].willing,
            "primaries": member.primaries,
            **(
                answers[member.node_id][0] if member.node_id in answers else dict.fromkeys(_FIGURES)
            ),
        }
        for member in status.members
    ]
    problems = _problems(status, members)
    state = "down" if status.partitions.leaderless else "degraded" if problems else "well"
    document = {
        "state": state,
        "problems": problems,
        "cluster": status.cluster_name,
        "node": status.node_id,
        "version": status.version,
        "consistency": cluster.consistency_level,
        "replication_factor": cluster.replication_factor,
        "max_memory_bytes": status.max_bytes,
        "max_blob_bytes": status.blobs.max_bytes,
        "members": members,
        "partitions": status.partitions,
    }
    return json_response(document)


def _problems(status: Status, members: list[Document]) -> list[str]:
    problems = [f"{status.node_id} is not ready: {status.not_ready}"] if status.not_ready else []
    problems += [f"{m['id']} {ailment}" for m in members if (ailment := _ailment(m))]
    behind = status.partitions.catching_up, f"catching up on {status.node_id}"
    return problems + partition_troubles(status.partitions, behind)


def _ailment(member: Document) -> str | None:
    if member["state"] != "alive":
        return "is stopped" if member["state"] == "left" else f"is {member['state']}"
    if not member["linked"]:
        return "is out of reach"
    if member["role"] != ACTIVE:
        return "is not on the roster" if member["role"] == "none" else f"is {member['role']}"
    if member["standing_back"]:
        return "is stopping, or cannot write its log"
    return f"lacks {member['missing_blobs']:,} of its blobs" if member["missing_blobs"] else None


@operation("vitals.figures", writes=False)
def _figures(store: Store, _: object) -> dict[str, int]:
    blobs = store.index(Holdings)
    figures = store.database.used_bytes, blobs.named_bytes, len(blobs.missing) + len(blobs.sought)
    return dict(zip(_FIGURES, figures, strict=True))
