"""Publish and subscribe, across the cluster."""

from node.errors import Refusal
from node.identity.model import READ, WRITE
from node.pattern import matcher
from resp.arguments import Request, quoted
from resp.atomic import Run
from resp.encoder import encode_push
from resp.hub import CHANNELS, HUBS, PATTERNS, SHARDS
from resp.session import Session
from resp.shapes import Encoded
from resp.table import COMMANDS, EVERY_KEY, FAST, ONE_KEY, Family, Trait, inline

family = Family("pubsub", READ)

MAX_SUBSCRIPTIONS = 100_000  # Of each kind, for each client.
MAX_PATTERNS = 4096  # Different ones on a node, as each is tried on every message.
MAX_CHANNEL_BYTES = 16 * 1024
_LISTENS = Trait.PUBSUB | Trait.NOSCRIPT


@family.local("SUBSCRIBE channel [channel ...]", -2, _LISTENS)
@family.local("SSUBSCRIBE channel [channel ...]", -2, _LISTENS)
@family.local("PSUBSCRIBE pattern [pattern ...]", -2, _LISTENS)
def subscribe(session: Session, request: Request) -> Encoded:
    """Listen for messages."""
    kind, names = request[0].lower().removesuffix(b"subscribe"), request[1:]
    hub = session.shared.hub
    if len(session.subscriptions.get(kind, ())) + len(names) > MAX_SUBSCRIPTIONS:
        raise Refusal("ERR", f"a client may have at most {MAX_SUBSCRIPTIONS} subscriptions")
    if max(map(len, names)) > MAX_CHANNEL_BYTES:
        raise Refusal("ERR", f"a channel's name may have at most {MAX_CHANNEL_BYTES} bytes")
    if kind == PATTERNS:
        if len(hub.listeners[kind]) + len(set(names) - hub.listeners[kind].keys()) > MAX_PATTERNS:
            raise Refusal("ERR", f"a node may have at most {MAX_PATTERNS} patterns")
        for pattern in names:
            matcher(pattern)
    confirmations = []
    for name in names:
        hub.subscribe(session, kind, name)
        confirmations.append(_confirmation(session, request, kind, name))
    return Encoded(b"".join(confirmations))


@family.local("UNSUBSCRIBE [channel ...]", -1, _LISTENS)
@family.local("SUNSUBSCRIBE [channel ...]", -1, _LISTENS)
@family.local("PUNSUBSCRIBE [pattern ...]", -1, _LISTENS)
def unsubscribe(session: Session, request: Request) -> Encoded:
    """Stop listening."""
    kind, confirmations = request[0].lower().removesuffix(b"unsubscribe"), []
    for name in request[1:] or list(session.subscriptions.get(kind, ())):
        session.shared.hub.unsubscribe(session, kind, name)
        confirmations.append(_confirmation(session, request, kind, name))
    return Encoded(b"".join(confirmations) or _confirmation(session, request, kind, None))


@family.local("PUBLISH channel message", 3, Trait.PUBSUB | FAST, scope=WRITE)
@family.local("SPUBLISH channel message", 3, Trait.PUBSUB | FAST, scope=WRITE)
async def publish(session: Session, request: Request) -> int:
    """Send a message to its subscribers on all nodes."""
    count: int = await session.shared.hub.publish(*_published(request))
    return count


@inline(b"publish", b"spublish")
def _publish_later(run: Run, request: Request) -> int:
    """A script cannot wait for the other nodes, so it is told of its own node's subscribers."""
    run.messages.append(_published(request))
    hub = HUBS.get(run.store.database)
    return sum(len(each) for _, each in hub.audiences(*run.messages[-1][:2])) if hub else 0


family.container("PUBSUB", "Commands about subscriptions.")


@family.local("PUBSUB CHANNELS [pattern]", -2, Trait.PUBSUB)
@family.local("PUBSUB SHARDCHANNELS [pattern]", -2, Trait.PUBSUB)
async def pubsub_channels(session: Session, request: Request) -> list[bytes]:
    """List the channels that have subscribers, on all nodes."""
    if len(request) > 3:
        complaint = f"unknown subcommand or wrong number of arguments for '{quoted(request[1])}'."
        raise Refusal("ERR", f"{complaint} Try PUBSUB HELP.")
    matches = matcher(request[2] if len(request) == 3 else b"*")
    return list(filter(matches, await session.shared.hub.census(_kind_asked(request), None)))


@family.local("PUBSUB NUMSUB [channel ...]", -2, Trait.PUBSUB)
@family.local("PUBSUB SHARDNUMSUB [channel ...]", -2, Trait.PUBSUB)
async def pubsub_numsub(session: Session, request: Request) -> list[bytes | int]:
    """Count the subscribers of channels, on all nodes."""
    counts = await session.shared.hub.census(_kind_asked(request), request[2:])
    return [item for name in request[2:] for item in (name, counts[name])]


@family.local("PUBSUB NUMPAT", 2, Trait.PUBSUB)
async def pubsub_numpat(session: Session, request: Request) -> int:
    """Count the patterns that have subscribers, on all nodes."""
    return len(await session.shared.hub.census(PATTERNS, None))


def _published(request: Request) -> list[bytes]:
    return [request[0].lower().removesuffix(b"publish"), request[1], request[2]]


def _kind_asked(request: Request) -> bytes:
    return SHARDS if request[1].lower().startswith(b"shard") else CHANNELS


def _confirmation(session: Session, request: Request, kind: bytes, name: bytes | None) -> bytes:
    kinds = [SHARDS] if kind == SHARDS else [CHANNELS, PATTERNS]
    count = sum(len(session.subscriptions.get(each, ())) for each in kinds)
    return encode_push([request[0].lower(), name, count], session.protocol)


# Cluster clients route by these, though any node will do.
COMMANDS[b"ssubscribe"].keys = COMMANDS[b"sunsubscribe"].keys = EVERY_KEY
COMMANDS[b"spublish"].keys = ONE_KEY
