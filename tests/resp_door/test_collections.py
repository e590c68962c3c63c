"""Collections, bitmaps and transactions against redis-server, with random commands."""

from contextlib import ExitStack
from random import Random

import pytest

import resp.commands  # noqa: F401 (fills the table)
from node.identity.model import Identity
from node.store.database import Database
from node.store.store import StoreSpec
from resp import atomic, encoder
from resp.table import find
from tests.resp_door.wire import Wire

WORDS = [b"a", b"b", b"c", b"d", b"", b"\r\n\0", 1, 2, 10, -3, "1.5"]
NUMBERS = [0, 0, 1, 1, 2, 3, -1, -1, -2, 7, -9, 100, "x", 2**63 - 1]
SCORES = [0, 1, 1, 2, "0.1", "-2.5", "1e3", "inf", "-inf", "+inf", "0x10", "nan", "x"]
BOUNDS = [*SCORES, "(1", "(2", "(inf", "(-inf", "(", "[1"]
LEXICAL = ["-", "+", "[a", "(a", "[c", "(c", "[", "(1", "a"]
FIELD_TYPES = ["u1", "u4", "i5", "u8", "i8", "i64", "u63", "u64", "x"]
UNORDERED = {"HKEYS", "HVALS", "SMEMBERS", "SINTER", "SUNION", "SDIFF", "SRANDMEMBER", "SPOP"}
UNORDERED |= {"HRANDFIELD", "ZRANDMEMBER"}


class Script:
    """Most commands meet a key of their own type, and a few meet another."""

    def __init__(self, seed):
        self.rng = Random(seed)

    def key(self, kind):
        kind = kind if self.rng.random() < 0.93 else self.rng.choice("hlszb")
        return f"{{t}}{kind}{self.rng.randrange(3)}"

    def some(self, choices, most, least=0):
        return self.rng.choices(choices, k=self.rng.randint(least, most))

    def keys(self, kinds):
        return [self.key(kind) for kind in self.some(kinds, 3, 1)]

    def counted(self, kinds):
        keys = self.keys(kinds)
        return [len(keys) if self.rng.random() < 0.9 else self.rng.choice([0, 99, "x"]), *keys]

    def options(self, *choices):
        return [word for option in self.some(choices, 2) for word in option]

    def command(self):
        make = self.rng.choice(
            [self.hash, self.list, self.set, self.sorted, self.sorted, self.other]
        )
        words = self.rng.choice(make(self.rng.choice))
        is_cut = self.rng.random() < 0.02 and words[0] not in UNORDERED
        return words[: self.rng.randint(1, len(words))] if is_cut else words

    def hash(self, pick):
        key, field = self.key("h"), pick(WORDS)
        return [
            [pick(["HSET", "HSET", "HMSET"]), key, field, *self.some(WORDS, 3, 1)],
            ["HSETNX", key, field, pick(WORDS)],
            [pick(["HGET", "HEXISTS", "HSTRLEN"]), key, field],
            [pick(["HMGET", "HDEL"]), key, *self.some(WORDS, 3, 1)],
            [pick(["HGETALL", "HKEYS", "HVALS", "HLEN"]), key],
            ["HINCRBY", key, field, pick(NUMBERS)],
            ["HINCRBYFLOAT", key, field, pick(["0.5", "-2", "x", "inf"])],
            ["HRANDFIELD", key, pick([0, 99, "x"]), *self.some(["WITHVALUES", "no"], 1)],
            [
                "HSCAN",
                key,
                pick([0, "x"]),
                *self.options(["MATCH", "[ab]"], ["COUNT", 0], ["TYPE"]),
            ],
        ]

    def list(self, pick):
        key, word, number, end = self.key("l"), pick(WORDS), pick(NUMBERS), ["LEFT", "right", "up"]
        return [
            *[[pick(["LPUSH", "RPUSH"]), key, *self.some(WORDS, 4, 1)]] * 4,
            [pick(["LPUSHX", "rpushx"]), key, word],
            [pick(["LPOP", "rpop"]), key, *self.some(NUMBERS, 2)],
            pick([["LLEN", key], ["LINDEX", key, number], ["LSET", key, number, word]]),
            [pick(["LRANGE", "LRANGE", "LTRIM"]), key, number, pick(NUMBERS)],
            ["LINSERT", key, pick(["BEFORE", "after", "x"]), word, pick(WORDS)],
            ["LREM", key, number, word],
            [
                "LPOS",
                key,
                word,
                *self.options(*([o, pick(NUMBERS)] for o in ("RANK", "COUNT", "MAXLEN"))),
            ],
            ["LMOVE", key, self.key("l"), pick(end), pick(end)],
            ["RPOPLPUSH", key, self.key("l")],
            ["LMPOP", *self.counted("l"), pick(end), *self.options(["COUNT", number])],
        ]

    def set(self, pick):
        key, how = self.key("s"), pick(["SINTER", "SUNION", "SDIFF"])
        return [
            *[["SADD", key, *self.some(WORDS, 5, 1)]] * 3,
            [pick(["SREM", "SMISMEMBER"]), key, *self.some(WORDS, 3, 1)],
            pick([["SMEMBERS", key], ["SCARD", key], ["SISMEMBER", key, pick(WORDS)]]),
            [pick(["SPOP", "SRANDMEMBER"]), key, pick([0, 0, 99, "x"])],
            ["SMOVE", key, self.key("s"), pick(WORDS)],
            [how, *self.keys("s")],
            [how + "STORE", key, *self.keys("s")],
            ["SINTERCARD", *self.counted("s"), *self.options(["LIMIT", pick(NUMBERS)])],
        ]

    def sorted(self, pick):
        key, number, level = self.key("z"), pick(NUMBERS), "{t}level"
        scored = [word for _ in range(pick([1, 1, 3])) for word in (pick(SCORES), pick(WORDS))]
        limit, scores = ["LIMIT", number, pick(NUMBERS)], ["WITHSCORES"]
        ranks, bounds, lexical = (self.some(each, 2, 2) for each in (NUMBERS, BOUNDS, LEXICAL))
        mixing = self.options(
            ["WEIGHTS", *self.some([1, 2, -1, "x"], 3, 1)],
            ["AGGREGATE", pick(["MIN", "max", "SUM"])],
        )
        how = pick(["ZUNION", "ZINTER", "ZDIFF"])
        return [
            *[["ZADD", key, *scored]] * 3,
            ["ZADD", key, *self.some(["NX", "XX", "GT", "LT", "ch", "INCR"], 3), *scored],
            ["ZADD", level, 0, pick(WORDS), 0, pick(WORDS)],
            ["ZINCRBY", key, *scored[:2]],
            [pick(["ZREM", "ZMSCORE"]), key, *self.some(WORDS, 3, 1)],
            [pick(["ZSCORE", "ZRANK", "ZREVRANK"]), key, pick(WORDS)],
            [pick(["ZPOPMIN", "zpopmax", "ZCARD"]), key, *self.some(NUMBERS, 1)],
            ["ZMPOP", *self.counted("z"), pick(["MIN", "max"]), *self.options(["COUNT", number])],
            [pick(["ZRANGE", "ZREVRANGE"]), key, *ranks, *self.options(scores, ["REV"], limit)],
            ["ZRANGE", key, *bounds, "BYSCORE", *self.options(scores, ["REV"], limit, ["BYLEX"])],
            ["ZRANGE", level, *lexical, "BYLEX", *self.options(scores, ["REV"], limit)],
            [
                pick(["ZRANGEBYSCORE", "ZREVRANGEBYSCORE"]),
                key,
                *bounds,
                *self.options(scores, limit),
            ],
            [pick(["ZRANGEBYLEX", "ZREVRANGEBYLEX"]), level, *lexical, *self.options(limit)],
            ["ZRANGESTORE", key, self.key("z"), *ranks, *self.options(["REV"], scores)],
            [pick(["ZCOUNT", "ZREMRANGEBYSCORE"]), key, *bounds],
            [pick(["ZLEXCOUNT", "ZREMRANGEBYLEX"]), level, *lexical],
            ["ZREMRANGEBYRANK", key, *ranks],
            [how, *self.counted("zzs"), *mixing, *self.options(scores)],
            [how + "STORE", key, *self.counted("zzs"), *mixing],
            ["ZINTERCARD", *self.counted("zs"), *self.options(["LIMIT", number])],
            ["ZRANDMEMBER", key, pick([0, 99, "x"]), *self.options(scores)],
            ["ZSCAN", key, 0, "MATCH", "a"],
        ]

    def other(self, pick):
        key, bits, offset = self.key(pick("hlsz")), self.key("b"), pick([0, 3, 8, 17, 9000, -1])
        span = [*self.some(NUMBERS[:-1], 2), *self.some(["BIT", "byte", "x"], 1)]
        field = [pick(FIELD_TYPES), pick([offset, "#1"])]
        steps = [["GET", *field], ["SET", *field, pick(NUMBERS)], ["INCRBY", *field, pick(NUMBERS)]]
        steps += [["OVERFLOW", pick(["SAT", "FAIL", "WRAP"])]]
        order = self.options(
            ["DESC"], ["ALPHA"], ["LIMIT", 1, 2], ["GET", "#"], ["GET", "{t}h*->a"]
        )
        return [
            ["SETBIT", bits, offset, pick([0, 1, 1, 2])],
            pick([["GETBIT", bits, offset], ["GET", bits], ["APPEND", bits, "xy"]]),
            pick([["BITCOUNT", bits, *span], ["BITPOS", bits, pick([0, 1, 1, 2]), *span]]),
            ["BITOP", pick(["AND", "or", "XOR", "NOT", "NOR"]), bits, *self.keys("b")],
            [pick(["BITFIELD"] * 4 + ["BITFIELD_RO"]), bits, *self.options(*steps), *pick(steps)],
            [pick(["RENAME", "RENAMENX", "COPY"]), key, key[:-1] + pick("012")],
            ["COPY", key, key[:-1] + pick("012"), pick(["REPLACE", "x"])],
            [pick(["TYPE", "TOUCH", "DEL", "PERSIST", "EXPIRETIME", "GET", "INCR"]), key],
            ["EXPIREAT", pick([key, bits]), 4_102_444_800],
            [pick(["SORT", "SORT_RO"]), self.key(pick("lsz")), *order],
            ["SORT", self.key("l"), "BY", "nosort", *order, "STORE", self.key("l")],
        ]


def comparable(request, reply):
    """Where Redis promises no order."""
    if type(reply) is list and request[0] in (*UNORDERED, "HGETALL"):
        return [reply[0], *sorted(reply[1:], key=repr)]
    if type(reply) is list and request[0] == "HSCAN":
        return [*reply[:2], sorted(reply[2], key=repr)]
    return reply


@pytest.mark.parametrize(("seed", "protocol"), [(1, 2), (2, 3)])
def test_random_pipelines_and_transactions(nodes, oracle, seed, protocol):
    script = Script(seed)
    with ExitStack() as stack:
        redis, *doors = [stack.enter_context(Wire(each, protocol)) for each in (oracle, *nodes)]
        redis.call("FLUSHALL")
        for turn in range(300):
            requests = [script.command() for _ in range(script.rng.randint(1, 40))]
            is_transaction = turn % 4 == 0
            sent = [["MULTI"], *requests, ["EXEC"]] if is_transaction else requests
            ours, theirs = script.rng.choice(doors).pipeline(sent), redis.pipeline(sent)
            if is_transaction and type(theirs[-1]) is list:
                assert ours[:-1] == theirs[:-1]
                sent, ours, theirs = requests, ours[-1][1:], theirs[-1][1:]
            for request, mine, real in zip(sent, ours, theirs, strict=True):
                assert comparable(request, mine) == comparable(request, real), request


FIXED = rb"""
    RPUSH {t}l a b c d e f ; ZADD {t}z 1 a 2 b 3 c ; SET {t}s 5 ; SADD {t}n 1 2 ; HSET {t}h a 1
    BLPOP {t}x {t}l 0 ; BRPOP {t}l 1 ; BLPOP {t}x 0.01 ; BLPOP {t}s 1 ; BLPOP {t}l -1 ; BLPOP {t}l x
    BLMOVE {t}l {t}m LEFT RIGHT 0 ; BLMOVE {t}x {t}m LEFT RIGHT 0.01 ; BRPOPLPUSH {t}l {t}s 0
    BLMPOP 0 1 {t}l RIGHT COUNT 2 ; BLMPOP 0.01 1 {t}x LEFT ; BZPOPMIN {t}z 0 ; BZPOPMAX {t}x 0.01
    BZMPOP 0 1 {t}z MAX ; MULTI ; BLPOP {t}x 0 ; BRPOPLPUSH {t}x {t}m 0 ; BZPOPMIN {t}x 0 ; EXEC
    EXEC ; DISCARD ; MULTI ; MULTI ; WATCH a ; PING ; ECHO a ; PUBLISH c m ; EXEC ; MULTI ; EXEC
    MULTI ; SET a 1 ; nope ; EXEC ; GET a ; MULTI ; SET a 1 ; DISCARD ; GET a
    MULTI ; MSET a 1 b 2 c 3 ; EXPIRE a 100 ; INCR b ; MGET a b c d ; DEL a c ; EXEC
    WATCH k ; MULTI ; SET k 1 ; EXEC ; WATCH k ; SET k 1 ; MULTI ; GET k ; EXEC
    WATCH gone ; SET gone 1 ; DEL gone ; MULTI ; PING ; EXEC ; WATCH k ; UNWATCH ; SET k 2 ; MULTI
    GET k ; EXEC ; WATCH {t}n ; SADD {t}n 1 ; MULTI ; SCARD {t}n ; EXEC ; WATCH k ; EXPIRE k 100
    MULTI ; EXEC ; OBJECT ENCODING {t}s ; OBJECT ENCODING {t}n ; OBJECT ENCODING {t}h
    OBJECT ENCODING {t}z ; OBJECT ENCODING {t}m ; OBJECT ENCODING no ; OBJECT REFCOUNT {t}h
    OBJECT FREQ {t}h ; OBJECT x ; MEMORY USAGE no ; MEMORY USAGE k x ; SRANDMEMBER no ; SPOP no
    HRANDFIELD {t}h ; HRANDFIELD {t}h -3 WITHVALUES ; ZRANDMEMBER {t}z -2
    SCAN 0 COUNT 9999 TYPE set
    MULTI ; SET a 1 ; FLUSHDB ; SET b 1 ; DBSIZE ; RANDOMKEY ; KEYS * ; EXEC ; DEL b ; RANDOMKEY
    SELECT 1 ; RPUSH l 2 1 ; MSET w1 9 w2 3 ; SORT l BY w* GET w* ; RENAME l m ; WATCH m w1 ; MULTI
    FLUSHDB ; SET a 1 ; DBSIZE ; EXEC ; MULTI ; SELECT 0 ; SET a 0 ; EXEC ; GET a ; MOVE a 0
    PUBSUB NUMSUB a ; PUBSUB CHANNELS ; PUBSUB NUMPAT ; UNSUBSCRIBE ; PUNSUBSCRIBE x ; SUBSCRIBE a
    PSUBSCRIBE a* ; SSUBSCRIBE a ; PING ; PING x ; GET a ; UNSUBSCRIBE a ; SUNSUBSCRIBE
    RESET ; GET a ; ZADD z 1e999 a
"""


@pytest.mark.parametrize("protocol", [2, 3])
def test_blocking_forms_transactions_and_subscriptions(nodes, oracle, protocol):
    with Wire(nodes[-1], protocol) as ours, Wire(oracle, protocol) as theirs:
        theirs.call("FLUSHALL")
        for line in FIXED.strip().replace(b";", b"\n").splitlines():
            ours.send(line + b"\n")
            theirs.send(line + b"\n")
            assert ours.reply() == theirs.reply(), line


def test_a_single_node_combines_any_keys_and_databases(node, oracle):
    requests = "RPUSH l a; COPY l l DB 2; MOVE l 3; MULTI; SELECT 2; RENAME l m; MOVE m 0; "
    requests += "SELECT 0; LRANGE m 0 -1; FLUSHALL; EXEC; SELECT 3; DBSIZE"
    requests = [request.split() for request in requests.split(";")]
    with Wire(node) as ours, Wire(oracle) as theirs:
        theirs.call("FLUSHALL")
        assert ours.pipeline(requests) == theirs.pipeline(requests)


def test_a_scan_through_any_node_returns_each_member_that_stays(nodes):
    clients = [node.redis() for node in nodes]
    clients[0].sadd("s", *range(5000), *(f"brief{n}" for n in range(3000)))
    cursor, seen, turn = None, [], 0
    while cursor != 0:
        cursor, page = clients[(turn := turn + 1) % len(nodes)].sscan("s", cursor or 0, count=50)
        assert len(page) < 400
        seen += page
        clients[0].srem("s", *(f"brief{n}" for n in range(turn * 50, turn * 50 + 50)))
        clients[0].sadd("s", *(f"brief{-n}" for n in range(turn * 50, turn * 50 + 50)))
    assert sorted(int(member) for member in seen if member.isdigit()) == list(range(5000))


def test_random_picks_from_a_large_set_are_even_and_pops_empty_it(node):
    client = node.redis()
    client.sadd("s", *range(1000))
    picks = [int(each) for _ in range(200) for each in client.srandmember("s", -50)]
    assert len(set(picks)) > 990
    popped = [int(each) for _ in range(100) for each in client.spop("s", 10)]
    assert (sorted(popped), client.exists("s")) == (list(range(1000)), 0)


def test_a_change_costs_the_log_and_the_network_no_more_in_a_large_value(three_nodes):
    client, many = three_nodes[0].redis(), range(30_000)
    client.hset("h", mapping=dict.fromkeys(many, 1))
    client.rpush("l", *many)
    client.sadd("s", *many)
    client.zadd("z", dict.fromkeys(map(str, many), 1))
    client.setbit("b", 8_000_000, 1)
    before = [node.metric("murmur_log_written_bytes_total") for node in three_nodes]
    for change in ("HSET h 1 2", "LSET l 9 x", "SPOP s", "ZINCRBY z 1 5", "SETBIT b 9 1"):
        client.execute_command(*change.split())
        client.expire(change.split()[1], 1000)
    for node, earlier in zip(three_nodes, before, strict=True):
        assert 500 < node.metric("murmur_log_written_bytes_total") - earlier < 2000
        assert (node.redis().zscore("z", "5"), node.redis().bitcount("b")) == (2, 2)


def test_many_fields_of_a_bitmap_are_written_as_one_change(node, oracle):
    rng = Random(3)
    with Wire(node) as ours, Wire(oracle) as theirs:
        theirs.call("FLUSHALL")
        for reach in (200, 20_000, 20_000):
            request = ["BITFIELD", "b", "OVERFLOW", "FAIL"]
            for _ in range(200):
                field = [rng.choice(FIELD_TYPES[:-2]), rng.randrange(50, reach)]
                request += [rng.choice(["SET", "INCRBY"]), *field, rng.randrange(20), "GET", *field]
            before = node.metric("murmur_log_written_bytes_total")
            requests = [request, ["GET", "b"]]
            assert ours.pipeline(requests) == theirs.pipeline(requests)
            assert node.metric("murmur_log_written_bytes_total") - before < 6000


def test_a_transactions_reply_is_bounded_and_loses_nothing(monkeypatch):
    for module in (atomic, encoder):
        monkeypatch.setattr(module, "MAX_REPLY_BYTES", 2500)
    store, large = Database(1, 0.01, StoreSpec("default", 0)).default, "x" * 1000
    lines = [f"RPUSH l {large} {large} last", "LRANGE l 0 0", "LPOP l 2", "LRANGE l 0 -1", "LPOP l"]
    requests = [line.encode().split() for line in [*lines, "RPUSH l more"]]
    results, _ = atomic.run_writes.run(store, [0, requests, [[], 2, 0, 0, 0], []])
    refused = {"error": ["ERR", "the reply would be larger than 2500 bytes"]}
    assert results == [3, [large.encode()], [large.encode()] * 2, refused, refused, 2]


@pytest.mark.parametrize(
    "line",
    [
        *("SINTERSTORE d a", "SUNIONSTORE d a", "SDIFFSTORE d a", "BITOP NOT d a", "COPY a d"),
        *("ZINTERSTORE d 1 a", "ZUNIONSTORE d 1 a", "ZDIFFSTORE d 1 a", "ZRANGESTORE d a 0 1"),
    ],
)
def test_making_one_value_from_another_needs_both_scopes(line):
    request = line.encode().split()
    identities = [
        Identity("", frozenset(each)) for each in (["read"], ["write"], ["read", "write"])
    ]
    assert [find(request).is_allowed(each, request) for each in identities] == [False, False, True]
