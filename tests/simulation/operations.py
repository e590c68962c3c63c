"""The operations that simulated clients use. Each takes a key and one more argument."""

from collections import Counter

from node.operation import operation
from node.store import editing
from node.store.collections import Hash, List, Set, SortedSet, Verb
from node.store.entry import HEADER_SIZE, Kind
from resp import atomic, commands  # noqa: F401 (fills the command table)

# A counter of one of these names counts by the size of its value, which changes record by record.
COLLECTIONS = {b"hash": Hash, b"list": List, b"set": Set, b"sorted": SortedSet}
COUNTERS = [b"counter", b"long", b"{twin}1", *COLLECTIONS]
STEP_BYTES = 600

puts_run = Counter()  # By key, on any node.


@operation("simulated.get", writes=False)
def get(store, request):
    key = request[0]
    if key in COLLECTIONS or key == b"long":
        return b"%d" % count if (count := _count(store, key)) else None
    if key == b"{twin}1" and store.string(key) != _twin(store):
        return b"half a transaction"
    return store.string(key)


@operation("simulated.put", writes=True)
def put(store, request):
    puts_run[request[0]] += 1
    store.put(*request)


@operation("simulated.put_briefly", writes=True)
def put_briefly(store, request):
    store.put(request[0], b"brief", store.clock.now_ms + request[1])


@operation("simulated.put_if_absent", writes=True)
def put_if_absent(store, request):
    absent = store.find(request[0]) is None
    if absent:
        store.put(*request)
    return absent


@operation("simulated.increment", writes=True)
def increment(store, request):
    key = request[0]
    number = _count(store, key) + 1
    member = b"%d by %d" % (number, store.clock.version)
    if key == b"long":
        editing.patch(store, key, store.find(key), number * STEP_BYTES - len(member), member)
    elif key == b"{twin}1":
        requests = [[b"INCR", key], [b"RPUSH", b"{twin}2", member]]
        atomic.run_writes.run(store, [0, requests, [[], 2, 0, 0, 0], []])
    elif (kind := COLLECTIONS.get(key)) is None:
        store.put(key, b"%d" % number)
    else:
        value = {Hash: [b"value"], SortedSet: [-1.5 * number]}.get(kind, [])
        editing.edit(store, key, kind, kind.filling, [member, *value, b"brief", *value])
        editing.edit(
            store, key, kind, *([Verb.TRIM, [0, 1]] if kind is List else [Verb.DROP, [b"brief"]])
        )
    return number


def _count(store, key):
    if key in COLLECTIONS:
        return len(editing.read(store, key, COLLECTIONS[key]))
    if key == b"long":
        return (len(store.find(key) or bytes(HEADER_SIZE)) - HEADER_SIZE) // STEP_BYTES
    return int(store.string(key) or 0)


def _twin(store):
    count = len(editing.read(store, b"{twin}2", List))
    return b"%d" % count if count else None


@operation("simulated.delete", writes=True)
def delete(store, request):
    return store.delete(request[0])


@operation("simulated.flush", writes=True)
def flush(store, request):
    """Flush the shard of the key, and return the keys that were in it."""
    shard = store.shard_of(request[0])
    keys = list(shard.entries)
    store.erase(shard, b"", Kind.FLUSH)
    return keys
