"""The operations that simulated clients use. Each takes a key and one more argument."""

from collections import Counter

from node.operation import operation
from node.store.entry import Kind

puts_run = Counter()  # By key, on any node.


@operation("simulated.get", writes=False)
def get(store, request):
    return store.string(request[0])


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
    number = int(store.string(request[0]) or 0) + 1
    store.put(request[0], b"%d" % number)
    return number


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
