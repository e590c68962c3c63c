"""One client of the cluster port: its commands run here, or it is told where they belong."""

from typing import Any

from node.cluster.partition import Partition
from node.errors import Refusal
from node.keyspace import Runner, Within
from node.operation import Operation
from node.runtime import Runtime
from node.store.slots import slot_of
from node.store.store import Store
from resp.arguments import Request
from resp.blocking import unblocked
from resp.cluster.slot_map import SLOTS_PER_PARTITION, SlotMap, endpoint_of
from resp.session import Session
from resp.table import Command, Trait


class View:
    def __init__(self, runtime: Runtime) -> None:
        self.reads_from_replica = False
        self._runtime = runtime
        self._router = runtime.node.cluster.router
        self._partitions = runtime.node.cluster.partitions

    def submit(
        self, operation: Operation, store: Store, key: bytes, argument: Any, in_turn: bool = True
    ) -> Any:
        """`Node.submit` for the hot loop, at the same cost on the key's primary."""
        slot = slot_of(key)
        partition = self._partitions[slot // SLOTS_PER_PARTITION]
        if partition.lead is None and (moved := self._redirect(slot, partition, operation.writes)):
            return moved
        return self._router.submit(partition, operation, store, argument, in_turn)

    def check(self, session: Session, command: Command, request: Request) -> None:
        """Refuse a command whose keys are in several slots, or are another node's."""
        steps = [(command, request)]
        is_exec = command.name == "exec" and session.queue is not None
        if is_exec and session.queue is not None:
            steps = session.queue.steps
        # A sharded channel counts as a key, but every node serves every channel.
        steps = [step for step in steps if Trait.PUBSUB not in step[0].traits]
        slots = {slot_of(key) for each, words in steps for key in each.keys.of(words)}
        if len(slots) == 1:
            slot, writes = slots.pop(), any(each.writes for each, _ in steps)
            refusal = self._redirect(slot, self._partitions[slot // SLOTS_PER_PARTITION], writes)
        else:
            refusal = _cross_slot() if slots else None
        if refusal is not None:
            if is_exec:
                session.end_transaction()
            raise refusal

    async def wait(self, command: Command, session: Session, request: Request) -> Any:
        """Run a blocking command. A change of primary gives MOVED, which clients follow."""
        try:
            return await session.shared.lines.wait(command, session, request)
        except Refusal as refusal:
            if refusal.args != unblocked().args or session.is_leaving:
                raise
        slot = slot_of(command.keys.of(request)[0])
        master = SlotMap(self._runtime).master_of(self._partitions[slot // SLOTS_PER_PARTITION])
        raise _moved(slot, master.host, master.port)

    def _redirect(self, slot: int, partition: Partition, writes: bool) -> Refusal | None:
        """None also when there is nowhere to send the client: the router then waits or forwards."""
        if partition.lead is not None or partition.primary is None:
            return None
        if self.reads_from_replica and not writes and self._router.reads_locally(partition):
            return None
        member = self._runtime.membership.swim.members.all.get(partition.primary.node_id)
        endpoint = None if member is None else endpoint_of(member.latest)
        return None if endpoint is None else _moved(slot, *endpoint)


def reach_of(session: Session) -> Runner:
    """For commands on a whole store. A cluster client asks every node, and adds the answers up."""
    node = session.runtime.node
    return node if session.view is None else Within(node, SlotMap(session.runtime).is_mine)


def _moved(slot: int, host: str, port: int) -> Refusal:
    return Refusal("MOVED", f"{slot} {host}:{port}")


def _cross_slot() -> Refusal:
    return Refusal("CROSSSLOT", "Keys in request don't hash to the same slot")
