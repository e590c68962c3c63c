"""What involves several clients at once: blocking, WATCH and messages, through different nodes."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from tests.resp_door.wire import Wire, pack
from tests.support.processes import wait_until


def blocked(node, *words):
    """The PONG shows that the node has read the pipeline, and is not holding replies back."""
    wire = Wire(node)
    wire.send(pack("PING") + pack(*words))
    assert wire.reply() == b"+PONG"
    return wire


def bulks(*words):
    return [b"*", *((b"$", word) for word in words)]


def test_waiters_are_served_in_order_through_any_node(nodes):
    with (
        blocked(nodes[-1], "BLPOP", "q", 0) as first,
        blocked(nodes[-1], "BLPOP", "q", 0) as second,
    ):
        nodes[0].redis().rpush("q", "a", "b", "c")
        assert (first.reply(), second.reply()) == (bulks(b"q", b"a"), bulks(b"q", b"b"))
    assert nodes[0].redis().lrange("q", 0, -1) == [b"c"]


def test_a_move_wakes_the_next_waiter(nodes):
    with (
        blocked(nodes[0], "BLPOP", "{t}d", 0) as last,
        blocked(nodes[-1], "BRPOPLPUSH", "{t}s", "{t}d", 0) as mover,
    ):
        nodes[len(nodes) // 2].redis().lpush("{t}s", "v")
        assert (mover.reply(), last.reply()) == ((b"$", b"v"), bulks(b"{t}d", b"v"))


def test_a_waiter_for_another_type_goes_on_waiting(nodes):
    with blocked(nodes[-1], "BZPOPMIN", "{t}a", "{t}b", 0) as waiter:
        wait_until(lambda: nodes[-1].redis().info("clients")["blocked_clients"] == 1)
        client = nodes[0].redis()
        client.rpush("{t}b", "x")
        client.zadd("{t}c", {"m": 1})
        client.rename("{t}c", "{t}b")
        assert waiter.reply() == bulks(b"{t}b", b"m", b"1")


def test_a_client_that_has_left_takes_nothing(nodes):
    client = nodes[-1].redis()
    with blocked(nodes[-1], "BLPOP", "q", 0):
        wait_until(lambda: client.info("clients")["blocked_clients"] == 1)
    wait_until(lambda: client.info("clients")["blocked_clients"] == 0)
    with blocked(nodes[-1], "BLPOP", "q", 0) as later:
        client.rpush("q", "only")
        assert later.reply() == bulks(b"q", b"only")


def test_on_a_single_node_a_waiter_comes_before_the_pushers_next_command(node):
    with blocked(node, "BLPOP", "q", 0) as waiter, Wire(node) as pusher:
        assert pusher.pipeline([["RPUSH", "q", "a"], ["LPOP", "q"]]) == [b":1", b"$-1"]
        assert waiter.reply() == bulks(b"q", b"a")


def test_each_job_goes_to_exactly_one_of_many_workers(three_nodes):
    def work(node):
        client = node.redis()
        return list(iter(lambda: client.blpop(["{q}1", "{q}2"], 0)[1], b"stop"))

    with ThreadPoolExecutor(6) as pool:
        workers = [pool.submit(work, node) for node in three_nodes * 2]
        client = three_nodes[0].redis()
        for number in range(300):
            client.rpush(f"{{q}}{number % 2 + 1}", number)
        client.rpush("{q}2", *["stop"] * 6)
        assert sorted(int(job) for worker in workers for job in worker.result()) == list(range(300))


def test_watch_makes_increments_through_different_nodes_add_up(three_nodes):
    def add_one(pipe):
        count = int(pipe.get("n") or 0)
        pipe.multi()
        pipe.set("n", count + 1)

    def work(node):
        client = node.redis()
        for _ in range(30):
            client.transaction(add_one, "n")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, three_nodes))
    assert three_nodes[0].redis().get("n") == b"90"


def test_several_slots_are_refused_with_a_hint(three_nodes):
    with Wire(three_nodes[0]) as wire:
        for words in ("RENAME a b", "SINTER a b", "BLPOP a b 0", "WATCH a b", "SORT a BY w*"):
            assert wire.call(*words.split()).startswith(b"-CROSSSLOT"), words
        assert b"hash tag" in wire.call("RENAME", "a", "b")
        replies = wire.pipeline(
            [["WATCH", "a"], ["MULTI"], ["SET", "b", 1], ["EXEC"], ["GET", "b"]]
        )
        assert (replies[3][:10], replies[4]) == (b"-CROSSSLOT", b"$-1")


def test_each_message_after_a_confirmation_arrives_from_any_node(nodes):
    publisher = nodes[0].redis()
    with Wire(nodes[-1]) as listener, Wire(nodes[0], 3) as other:
        other.call("PSUBSCRIBE", "news.*")
        for number in range(50):
            channel = b"news.%d" % number
            listener.call("SUBSCRIBE", channel)
            assert publisher.pipeline().set(channel, 1).publish(channel, "m").execute() == [True, 2]
            assert listener.reply() == bulks(b"message", channel, b"m")
            assert other.reply() == [b">", *bulks(b"pmessage", b"news.*", channel, b"m")[1:]]
            assert publisher.pubsub_numsub(channel) == [(channel, 1)]
            listener.call("UNSUBSCRIBE")
    wait_until(lambda: publisher.pubsub_numpat() == 0)


def test_a_subscriber_that_does_not_read_is_closed(node):
    publisher = node.redis()
    with Wire(node) as listener:
        listener.call("SUBSCRIBE", "c")
        assert 0 in (publisher.publish("c", bytes(2**20)) for _ in range(100))


def test_collections_outlive_restarts_moves_and_a_lost_primary(cluster):
    flags = ["--consistency", "quorum", "--expect", 3]
    nodes = cluster.start(3, *flags[:2])
    client = nodes[0].redis()
    client.zadd("z", {f"m{n}": n for n in range(5000)})
    client.rpush("l", *range(5000))
    client.hset("h", "a", 1)
    nodes[1].redis().save()
    client.zrem("z", "m0")
    client.lpop("l")
    with pytest.raises(redis.ResponseError, match="same slot"):
        client.pipeline().set("a", 1).set("b", 2).execute()

    nodes[1].stop()
    client.hset("h", "b", 2)
    nodes[1].start()
    cluster.wait_settled()
    primary = nodes[0].get("/dist/owners?key=q")["owners"][0]
    victim, survivor, _ = sorted(nodes, key=lambda node: node.node_id != primary)
    with blocked(survivor, "BLPOP", "q", 0) as waiter:
        wait_until(lambda: survivor.redis().info("clients")["blocked_clients"] == 1)
        victim.kill()
        assert waiter.reply().startswith(b"-UNBLOCKED")
    client = survivor.redis()
    assert client.rpush("q", "a", "b", "c") == 3

    newcomer = cluster.add(*flags, "--seeds", survivor.seed)
    newcomer.flags = newcomer.flags[:-2]
    newcomer.start()
    for client in (survivor.redis(), newcomer.redis()):
        assert client.zrange("z", 0, -1) == [b"m%d" % n for n in range(1, 5000)]
        assert client.lrange("l", 0, -1) == [b"%d" % n for n in range(1, 5000)]
        assert (client.hgetall("h"), client.llen("q")) == ({b"a": b"1", b"b": b"2"}, 3)


@pytest.mark.parametrize("words", ["BLPOP {t}a {t}b 0", "BLMPOP 0 2 {t}a {t}b LEFT"])
def test_a_waiter_is_served_from_the_key_that_woke_it(nodes, words):
    client = nodes[-1].redis()
    with blocked(nodes[-1], *words.split()) as waiter:
        wait_until(lambda: client.info("clients")["blocked_clients"] == 1)
        client.set("{t}a", "no list")
        client.rpush("{t}b", "x")
        assert waiter.reply()[:2] == bulks(b"{t}b")


def test_a_waiter_on_two_keys_does_not_jump_a_line(node):
    with blocked(node, "BLPOP", "a", 0) as first, blocked(node, "BLPOP", "a", "b", 0) as second:
        node.redis().pipeline().rpush("b", "B").rpush("a", "A").execute()
        assert (second.reply(), first.reply()) == (bulks(b"b", b"B"), bulks(b"a", b"A"))


def test_a_script_in_another_database_does_not_escape_a_watch(three_nodes):
    script = ["EVAL", "return redis.call('set', 'x', 1)", 0]
    for node in three_nodes:
        with Wire(node) as wire:
            requests = [["WATCH", "k"], ["SET", "k", 1], ["MULTI"], ["SELECT", 1], script, ["EXEC"]]
            reply = wire.pipeline(requests)[-1]
        assert (node.redis(db=1).get("x"), reply[:10]) == (None, b"-CROSSSLOT")
