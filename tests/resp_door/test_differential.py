"""The same commands go to Murmur and to redis-server, and the replies must be the same bytes."""

from contextlib import ExitStack
from random import Random

import pytest

import resp.commands  # noqa: F401
from resp.table import COMMANDS
from tests.resp_door.wire import Wire

TAGGED = [b"{t}1", b"{t}2", b"{t}3"]
KEYS = [b"a", b"b", b"c", b"", b"k\r\n\x00\xff", *TAGGED]
NUMBERS = [0, 1, -1, 2, 5, -3, 17, -100, 2**63 - 1, -(2**63), 2**63, "01", "+1", " 1", "1.5", "x"]
VALUES = [b"", b"hello", b"yellow world", b"\r\n$3\r\n\x00", b"abcabba", b"cbabac", *NUMBERS]
# Exact in binary, so that every processor's long double gives the same sums.
FLOATS = ["0.5", "-1.25", "3e2", ".5", "5.", "0x1p-2", "inf", "nan", "", "1 ", "1e99999", "e"]
YEAR_2100_S = 4_102_444_800
RELATIVE = {"EX": 1, "PX": 1000}
ABSOLUTE = {"EXAT": 1, "PXAT": 1000}


class Script:
    """Random commands, valid and not. No deadline falls within a test."""

    def __init__(self, seed, alone):
        self.rng = Random(seed)
        self.together = KEYS if alone else TAGGED
        self.relative_deadlines = 0

    def some(self, choices, most):
        return self.rng.choices(choices, k=self.rng.randint(0, most))

    def time(self, option):
        if self.rng.random() < 0.25:
            return self.rng.choice([0, -1, "x", -(2**63), 2**63, 1 if option in ABSOLUTE else -9])
        if option in ABSOLUTE:
            return (YEAR_2100_S + self.rng.randrange(4)) * ABSOLUTE[option]
        # Each is far from every other, so that GT and LT do not depend on the two clocks.
        self.relative_deadlines += 1
        return 10_000 * (self.relative_deadlines * 37 % 10_007 + 1) * RELATIVE[option]

    def options(self, flags):
        words = []
        for option in self.some([*flags, *RELATIVE, *ABSOLUTE], 3):
            words += [option] if option in flags else [option, self.time(option)]
        return words

    def pairs(self, keys):
        return [word for key in self.some(keys, 3) for word in (key, self.rng.choice(VALUES))]

    def command(self):
        pick = self.rng.choice
        key, value, number = pick(KEYS), pick(VALUES), pick(NUMBERS)
        expire, unit = pick(
            [("EXPIRE", "EX"), ("PEXPIRE", "PX"), ("EXPIREAT", "EXAT"), ("PEXPIREAT", "PXAT")]
        )
        lcs_options = self.some(["LEN", "IDX", "idx", "WITHMATCHLEN", "MINMATCHLEN", 2], 3)
        words = pick(
            [
                ["SET", key, value],
                ["SET", key, value, *self.options(["NX", "xx", "GET", "KEEPTTL", "PERSIST"])],
                ["GETEX", key, *self.options(["PERSIST", "NX"])],
                [pick(["GET", "get", "gEt", "STRLEN", "TYPE"]), key],
                [pick(["GETDEL", "PERSIST", "INCR", "DECR"]), key],
                [pick(["TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"]), key],
                [pick(["SETNX", "GETSET", "APPEND"]), key, value],
                pick([["SETEX", key, self.time("EX"), 7], ["PSETEX", key, self.time("PX"), 8]]),
                [pick(["INCRBY", "DECRBY"]), key, number],
                pick([["INCRBYFLOAT", "float", pick(FLOATS)], ["SET", "float", pick(FLOATS)]]),
                [pick(["GETRANGE", "SUBSTR"]), key, number, pick(NUMBERS)],
                ["SETRANGE", key, pick([0, 1, 9, -1, "x", 2**40]), value],
                [pick(["MGET", "EXISTS", "EXISTS", "DEL", "UNLINK"]), *self.some(KEYS, 4)],
                ["MSET", *self.pairs(KEYS)],
                ["MSETNX", *self.pairs(self.together)],
                ["LCS", pick(self.together), pick(self.together), *lcs_options],
                [expire, key, self.time(unit), *self.some(["NX", "XX", "GT", "lt", "z"], 2)],
                [pick(["PING", "ECHO", "no\r\nsuch"]), *self.some([b"a\r\nb", b"x" * 100], 3)],
            ]
        )
        if self.rng.random() < 0.03:
            return words[: self.rng.randint(1, len(words))]
        return words


def same(request, ours, theirs):
    """Deadlines that count from now differ by the time between the two servers' turns."""
    slack = {"TTL": 60, "EXPIRETIME": 60, "PTTL": 60_000, "PEXPIRETIME": 60_000}.get(request[0])
    if slack and ours[:1] == theirs[:1] == b":" and int(theirs[1:]) > 0:
        return abs(int(ours[1:]) - int(theirs[1:])) <= slack
    return ours == theirs


@pytest.mark.parametrize(("seed", "protocol"), [(1, 2), (2, 3), (3, 2), (4, 3)])
def test_random_pipelines(nodes, oracle, seed, protocol):
    script = Script(seed, alone=len(nodes) == 1)
    with ExitStack() as stack:
        redis, *doors = [stack.enter_context(Wire(each, protocol)) for each in (oracle, *nodes)]
        redis.call("FLUSHALL")
        for _ in range(80):
            requests = [script.command() for _ in range(script.rng.randint(1, 60))]
            door = script.rng.choice(doors)
            replies = zip(requests, door.pipeline(requests), redis.pipeline(requests), strict=True)
            for request, ours, theirs in replies:
                assert same(request, ours, theirs), (request, ours, theirs)
        assert sorted(door.call("KEYS", "*")[1:]) == sorted(redis.call("KEYS", "*")[1:])


FIXED = rb"""
    HELLO 4 ; HELLO x ; HELLO 3 foo ; HELLO 2 AUTH nobody x ; HELLO 2 SETNAME "a b" ; AUTH x
    AUTH default x ; AUTH nobody x ; AUTH a b c ; SELECT 0 ; SELECT 99 ; SELECT -1
    SET k zero ; SELECT 3 ; GET k ; MSET k 3 other 3 ; DBSIZE ; FLUSHDB ; SELECT 0 ; GETDEL k
    CLIENT ; CLIENT nope ; CLIENT GETNAME ; CLIENT SETNAME app ; CLIENT GETNAME ; CLIENT GETNAME x
    CLIENT SETNAME "a\nb" ; CLIENT LIST x ; CLIENT LIST TYPE x ; CLIENT LIST TYPE pubsub
    CLIENT LIST ID x ; CLIENT MAINT_NOTIFICATIONS ON ; CONFIG ; CONFIG GET ; CONFIG GET nothing
    CONFIG GET timeout ; INFO nothing ; INFO cluster ; INFO keyspace ; BGSAVE x ; TIME x
    COMMAND GETKEYS mset a 1 b 2 ; COMMAND GETKEYS nope a ; COMMAND GETKEYS get a b
    COMMAND GETKEYS echo a ; COMMAND INFO nope ; COMMAND DOCS nope ; COMMAND LIST x
    COMMAND LIST FILTERBY PATTERN getd* ; FLUSHALL x ; FLUSHDB SYNC ASYNC ; DBSIZE ; KEYS *
    SET one 1 ; DBSIZE ; KEYS o?e ; INFO keyspace ; SCAN 0 COUNT 20000 TYPE string ; SCAN x
    SCAN 0 COUNT 20000 TYPE list ; SCAN 0 COUNT 0 ; SCAN 0 COUNT x ; SCAN 0 MATCH ; SCAN 0 a b
    SCAN 18446744073709551616 ; FLUSHDB ASYNC ; DBSIZE ; GET one
    SET k v EX 9223372036854775 ; SET k v PX 9223372036854775807 ; SET k v PXAT 4102444800500
    EXPIRETIME k ; PEXPIRETIME k ; EXPIRE k 9223372036854775807 ; PEXPIRE k 9223372036854775807
    SET k v EX 100 ; TTL k ; INCRBYFLOAT f 0.1 ; INCRBYFLOAT f 0.2 ; INCRBYFLOAT tiny -1e-30
    ECHO "\x41\n\q\xzz" ; ECHO 'it\'s \n' ; ECHO a"b c" ; ECHO "" ; RESET ; CLIENT GETNAME ; GET no
    CLUSTER INFO ; CLUSTER SLOTS ; CLUSTER KEYSLOT k ; READONLY ; READWRITE ; ASKING ; WAIT 0 x
    WAIT x 0 ; WAIT 0 -1 ; CLIENT KILL 1.2.3.4:5 ; CLIENT KILL ID 0 ; CLIENT KILL ID x
    CLIENT KILL ID 999999 ; CLIENT KILL TYPE x ; CLIENT KILL TYPE master ; CLIENT KILL a b
    CLIENT KILL ID 1 x ; CLIENT KILL SKIPME x ; CLIENT KILL LADDR x ; CLIENT UNBLOCK x
    CLIENT UNBLOCK 999999 ; CLIENT UNBLOCK 1 x ; CLIENT NO-EVICT on ; CLIENT NO-EVICT x
    CLIENT REPLY on ; CLIENT REPLY x ; SLOWLOG GET -2 ; SLOWLOG GET x ; SLOWLOG GET 0
    SLOWLOG RESET ; LATENCY HISTORY x ; LATENCY RESET x ; CONFIG SET nothing 1 ; CONFIG SET timeout
    CONFIG SET timeout x ; CONFIG SET timeout -1 ; CONFIG SET timeout 3600 TIMEOUT
    CONFIG SET timeout 1 timeout 2 ; CONFIG SET maxmemory x ; CONFIG SET databases 3
    CONFIG SET timeout 3600 ; CONFIG GET slowlog-max-len ; CONFIG GET slowlog-log-slower-than
"""


@pytest.mark.parametrize("protocol", [2, 3])
def test_inline_commands_about_the_server_and_edge_cases(nodes, oracle, protocol):
    with Wire(nodes[-1], protocol) as ours, Wire(oracle, protocol) as theirs:
        theirs.call("FLUSHALL")
        for line in FIXED.strip().replace(b";", b"\n").splitlines():
            ours.send(line + b"\n")
            theirs.send(line + b"\n")
            assert ours.reply() == theirs.reply(), line


@pytest.mark.parametrize(
    "data",
    [
        *(b"*x\r\n", b"*01\r\n", b"*1\r\n+a\r\n", b"*1\r\n*1\r\n", b"*1\r\n$-1\r\n"),
        *(
            b"*1\r\n$9999999999\r\n",
            b'GET "a\r\n',
            b"GET 'a'b\r\n",
            b"*0\r\n*-1\r\nQUIT\r\nPING\r\n",
        ),
    ],
)
def test_input_that_ends_a_connection(node, oracle, data):
    with Wire(node) as ours, Wire(oracle) as theirs, Wire(node) as bystander:
        ours.send(b"PING\r\n" + data)
        theirs.send(b"PING\r\n" + data)
        assert ours.rest() == theirs.rest()
        assert bystander.call("PING") == b"+PONG"


def test_the_table_gives_the_arities_and_key_positions_of_redis(node, oracle):
    with Wire(node, 3) as ours, Wire(oracle, 3) as theirs:
        for name, command in COMMANDS.items():
            mine, real = (wire.call("COMMAND", "INFO", name)[1] for wire in (ours, theirs))
            if name in (b"stores", b"stats"):
                assert real == b"_"  # Murmur's own.
                continue
            assert mine[:3] + mine[4:7] == real[:3] + real[4:7]
            if command.operation:
                assert mine[3] == real[3], name
