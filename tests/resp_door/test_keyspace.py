"""Commands that span partitions and nodes."""

from tests.resp_door.wire import Wire
from tests.support.processes import wait_until


def test_keys_in_several_slots_are_split_or_refused(three_nodes):
    pairs = {f"key:{number}": b"%d" % number for number in range(200)}
    first, second, third = (node.redis() for node in three_nodes)
    assert first.mset(pairs)
    assert second.mget([*pairs, "nothing", "key:0"]) == [*pairs.values(), None, b"0"]
    assert third.exists(*pairs, "key:0") == 201
    assert first.delete(*pairs, "key:0") == 200
    with Wire(three_nodes[0]) as wire:
        assert wire.call("MSETNX", "a", 1, "b", 2).startswith(b"-CROSSSLOT ")
        assert wire.call("MSETNX", "{t}a", 1, "{t}b", 2) == b":1"
        assert wire.call("DBSIZE") == b":2"


def test_a_command_that_has_run_with_one_key_is_still_split_or_refused(three_nodes):
    with Wire(three_nodes[0]) as wire:
        assert wire.pipeline([["MSETNX", "a", 1], ["MSET", "a", 1]]) == [b":1", b"+OK"]
        assert wire.call("MSETNX", "b", 1, "c", 1).startswith(b"-CROSSSLOT ")
        assert wire.call("MSET", "b", 2, "c", 3) == b"+OK"
        assert [three_nodes[1].redis().get(key) for key in "abc"] == [b"1", b"2", b"3"]
        assert wire.pipeline([["DEL", "a"], ["DEL", "b", "c"]]) == [b":1", b":2"]


def test_whole_keyspace_commands_keep_their_place_in_a_pipeline(nodes):
    writes = [("SET", f"key:{number}", 1) for number in range(1500)]
    with Wire(nodes[0]) as wire:
        replies = wire.pipeline([*writes, ("DBSIZE",), ("FLUSHALL",), *writes[:50], ("DBSIZE",)])
    assert replies == [b"+OK"] * 1500 + [b":1500"] + [b"+OK"] * 51 + [b":50"]


def test_a_scan_returns_every_lasting_key_while_others_come_and_go(nodes):
    clients = [node.redis() for node in nodes]
    lasting = {b"lasting:%d" % number for number in range(1500)}
    lasting |= {b"{one slot}%d" % number for number in range(500)}
    clients[0].mset(dict.fromkeys(lasting, 1))
    seen, cursor, step = set(), None, 0
    while cursor != 0:
        step += 1
        client = clients[step % len(clients)]
        cursor, keys = client.scan(cursor or 0, count=50)
        assert cursor < 2**53
        seen.update(keys)
        client.mset({f"{{one slot}}passing:{step}:{n}": 1 for n in range(20)})
        client.delete(*(f"{{one slot}}passing:{step - 2}:{n}" for n in range(20)))
    assert lasting <= seen


def test_expired_keys_are_not_listed(nodes):
    client = nodes[0].redis()
    client.set("brief", 1, px=1)
    written = client.time()
    wait_until(lambda: client.time() > (written[0], written[1] + 3000))
    assert list(client.scan_iter(count=1000)) == client.keys() == []
    assert client.get("brief") is None
