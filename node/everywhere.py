"""Reading every partition of a store, with one call to each node instead of one for each."""

from collections import defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from node.errors import Refusal
from node.operation import OPERATIONS, Operation
from node.pending import gather
from node.store.store import Store

if TYPE_CHECKING:
    from node.core import Node

SURVEY = "partitions.read"


async def everywhere(node: "Node", operation: Operation, store: Store, argument: Any) -> list[Any]:
    """The results of `operation(store, [partitions, argument])`, which cover each partition once.

    In quorum mode a primary answers without first making sure that it still leads.
    """
    cluster = node.cluster
    shares: defaultdict[str, list[int]] = defaultdict(list)
    numbers = [store.shards[0].partition] if store.spec.pinned else range(len(store.shards))
    if node.alone:
        shares[cluster.node_id] += numbers
    for number in () if node.alone else numbers:
        is_here = cluster.router.reads_locally(cluster.partitions[number])
        shares[cluster.node_id if is_here else node.leader(number) or ""].append(number)
    asked = [
        (share, node.post.ask(name, SURVEY, [operation.name, store.spec.number, share, argument]))
        for name, share in shares.items()
    ]
    results, left_over = [], []
    for share, answer in asked:
        with suppress(Refusal):
            result, share = await answer
            results.append(result)
        left_over += share
    # These are changing hands, and the router knows how to wait for that.
    late = [node.submit_to(number, operation, store, [[number], argument]) for number in left_over]
    return results + await gather(late)


def answer_survey(node: "Node", question: list[Any]) -> list[Any]:
    """The result for the partitions that may be read here, and a list of the others."""
    name, number, share, argument = question
    router, partitions = node.cluster.router, node.cluster.partitions
    if number not in node.database.numbered or name not in OPERATIONS:
        raise Refusal("NOTFOUND", "no such store or operation here")
    others = set() if node.alone else {n for n in share if not router.reads_locally(partitions[n])}
    here = [n for n in share if n not in others] if others else share
    return [OPERATIONS[name].run(node.database.numbered[number], [here, argument]), list(others)]
