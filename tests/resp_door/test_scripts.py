"""Lua scripts: the same replies as redis-server, the sandbox and its limits, and the cluster."""

import json
import random
import time
from pathlib import Path

import pytest
import redis

from node.errors import Refusal
from resp.lua import engine
from resp.lua.machine import MAX_COMPILED_SCRIPTS
from tests.resp_door.wire import Wire, pack
from tests.support.processes import Cluster, wait_until

MB = 2**20
LINES = Path(__file__).with_name("scripts.txt").read_text(encoding="utf-8").splitlines()
SCRIPTS = [line.replace("↵", "\n") for line in LINES]
FOR_EVER = "function() while true do end end"


def assert_same_replies(oracle, node, requests, protocol=2):
    with Wire(oracle, protocol) as theirs, Wire(node, protocol) as ours:
        theirs.call("FLUSHALL")
        replies = zip(requests, theirs.pipeline(requests), ours.pipeline(requests), strict=True)
        assert [reply for reply in replies if reply[1] != reply[2]] == []


def run(script, *arguments, call=lambda request: b"reply", seconds=20, memory=4 * MB):
    return engine.run(
        script.encode(),
        [],
        list(arguments),
        call,
        read_only=lambda: None,
        started_s=time.monotonic(),
        time_limit_s=seconds,
        memory_limit_bytes=memory,
        may_call=lambda request: True,
    )


@pytest.mark.parametrize("protocol", [2, 3])
def test_scripts_reply_as_in_redis(oracle, nodes, protocol):
    requests = [
        ("EVAL", script, 2, f"{{{number}}}a", f"{{{number}}}b", 1)
        for number, script in enumerate(SCRIPTS)
    ]
    assert_same_replies(oracle, nodes[-1], requests, protocol)


def test_the_commands_reply_as_in_redis(oracle, nodes):
    sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db"
    requests = [
        ("SCRIPT", "FLUSH"),
        ("EVALSHA", sha, 0),
        ("SCRIPT", "LOAD", "return 1"),
        ("SCRIPT", "LOAD", "return +"),
        ("SCRIPT", "EXISTS", sha, "0" * 40, "short"),
        ("EVALSHA", sha.upper(), 0),
        ("EVALSHA_RO", sha, 0),
        ("EVALSHA", "short", "x"),
        *[("EVAL", "return 1", count) for count in (-1, 1, "x")],
        ("EVAL_RO", "return redis.call('set', KEYS[1], 1)", 1, "k"),
        ("EVAL_RO", "return redis.call('get', KEYS[1])", 1, "k"),
        ("MULTI",),
        ("SET", "k", 1),
        ("EVAL_RO", "return redis.call('get', KEYS[1])", 1, "k"),
        ("EVAL", "redis.call('incr', KEYS[1]) error('late')", 1, "k"),
        ("EVAL", "return +", 1, "k"),
        ("EVALSHA", "0" * 40, 1, "k"),
        ("INCR", "k"),
        ("EXEC",),
        ("SCRIPT", "KILL"),
        ("SCRIPT", "FLUSH", "soon"),
        ("SCRIPT", "FLUSH", "ASYNC"),
        ("SCRIPT", "EXISTS", sha),
    ]
    assert_same_replies(oracle, nodes[-1], requests)


def test_patterns_too_costly_for_c_match_as_in_redis(oracle):
    script = """
        local subject, pattern, out = ARGV[1], ARGV[2], {}
        local function note(...)
            for index = 1, select('#', ...) do out[#out + 1] = tostring((select(index, ...))) end
        end
        note(pcall(function() note(subject:find(pattern, 2)) end))
        note(pcall(function() note(subject:match(pattern)) end))
        note(pcall(function() note(subject:gsub(pattern, '<%1%0%%>')) end))
        note(pcall(function() note(subject:gsub(pattern, {a = 'A'}, 2)) end))
        note(pcall(function() for a, b in subject:gmatch(pattern) do note(a, b) end end))
        return out
    """
    items = [*"ab.()*+-?$^[%", "%d", "%W", "[ab]", "[^a]", "[]a-c]"]
    items += ["(a*)", "(.-)", "()", "%1", "%b()", "%f[%w]"]
    padding = f"[{'z' * 256}]?"  # It matches nothing, and is too long for the C matcher.
    dice = random.Random(0)
    with oracle.redis() as client:
        for _ in range(300):
            subject = "".join(dice.choices("aab1() ^", k=dice.randrange(10))).encode()
            pattern = dice.choice(["", "", "^"]) + padding + "".join(dice.choices(items, k=3))
            expected = client.eval(script, 0, subject, pattern)
            assert run(script, subject, pattern.encode()) == expected, (subject, pattern)


@pytest.mark.parametrize(
    "script",
    [
        f"while true do pcall({FOR_EVER}) end",
        f"while true do xpcall({FOR_EVER}, {FOR_EVER}) end",
        f"while true do coroutine.resume(coroutine.create({FOR_EVER})) end",
        f"while true do load({FOR_EVER}) end",
        "local function dive() while true do redis.call('x') pcall(dive) end end dive()",
        "local function dive() redis.call('x') dive() end while true do pcall(dive) end",
        "return ('a'):rep(60):find(('a*'):rep(30) .. 'b')",
        "return ('a'):rep(1e6):gsub('.-b', '')",
        "return ('a'):rep(4e6):find(('a'):rep(2e6) .. 'b', 1, true)",
        "local t = {} for i = 1, 60 do t = {t, t} end return t",
        "local t = {} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
        "local t = {} for i = 1, 9 do t[i] = t end return cmsgpack.pack(t)",
    ],
)
def test_nothing_outlasts_the_time_limit(script):
    with pytest.raises(Refusal, match="time limit of 30 ms"):
        run(script, seconds=0.03, memory=256 * MB)
    assert run("return 1") == 1


@pytest.mark.parametrize(
    "body",
    [
        "local s = 'x' while true do s = s .. s end",
        "return ('x'):rep(2 ^ 31 - 1)",
        "local t = {} while true do t = {t} end",
        "local t = {} for i = 1, 1e9 do t[i] = redis.call('x') .. i end",
        "local t = {} for i = 1, 99 do t[i] = ARGV[1] end return table.concat(t)",
        "local t = {} for i = 1, 99 do t[i] = ARGV[1] end return redis.call(unpack(t))",
        "while true do redis.call('set', 'k', ARGV[1]) end",
    ],
)
@pytest.mark.parametrize(
    "catcher", ["pcall(f)", "xpcall(f, type)", "coroutine.resume(coroutine.create(f))"]
)
def test_the_memory_limit_cannot_be_caught(body, catcher):
    script = f"local function f() {body} end {catcher} return 'escaped'"
    with pytest.raises(Refusal, match="memory limit"):
        run(script, b"x" * (MB // 8), call=lambda request: b"y" * 1000, memory=MB)
    assert run("return 1") == 1


def test_what_crosses_to_and_from_a_script_is_bounded():
    with pytest.raises(Refusal, match="memory limit"):
        run("return redis.pcall('x')", call=lambda request: [b"x" * MB] * 99)
    with pytest.raises(Refusal, match="memory limit"):
        run("local t = {} for i = 1, 99 do t[i] = ARGV[1] end return t", b"x" * MB)
    with pytest.raises(Refusal, match="nested more than 100 deep"):
        run("local t = {} t[1] = t return t")
    with pytest.raises(Refusal, match="more than 10000 of 'and', 'or'"):
        run("local a return a" + " or a" * 10_001)
    with pytest.raises(Refusal, match="position out of bounds"):
        run("table.insert({}, -2 ^ 31 + 1, 1)")
    assert run("return (''):rep(2 ^ 31 - 1)") == b""


def test_garbage_does_not_fill_the_memory_limit():
    assert run("for i = 1, 100 do local s = ARGV[1] .. i end return 1", b"x" * (MB // 2)) == 1


def test_another_exception_from_a_command_passes_through_the_script():
    surprise, requests = KeyError("elsewhere"), []

    def call(request):
        requests.append(request)
        raise surprise

    with pytest.raises(KeyError) as raised:
        run("pcall(coroutine.wrap(function() redis.pcall('a') end)) redis.call('b')", call=call)
    assert raised.value is surprise and requests == [[b"a"]]
    assert run("return redis.call('a')") == b"reply"


def test_a_script_reaches_nothing_outside_lua():
    names = "python os io debug package require dofile loadfile getfenv setfenv newproxy print"
    for name in names.split():
        with pytest.raises(Refusal, match="nonexistent global"):
            run(f"return loadstring('return {name}')()")
    assert run("return loadstring(string.dump(function() end)) == nil") == 1
    with pytest.raises(Refusal, match="Error compiling"):
        engine.check(b"\x1bLuaQ")
    userdata = """
        local seen, found = {}, {}
        local function visit(value)
            if value == nil or seen[value] then return end
            seen[value] = true
            if type(value) == 'userdata' and value ~= cjson.null then found[#found + 1] = 1 end
            visit(getmetatable(value))
            if type(value) == 'table' then for k, v in pairs(value) do visit(k) visit(v) end end
        end
        visit(_G) visit(redis.pcall('x')) visit({pcall(redis.sha1hex, '')})
        return {seen[string.rep], #found}
    """
    assert run(userdata) == [1, 0]


def test_no_script_affects_another():
    probe = "return {cjson.encode(1 / 3), ('a'):upper(), #redis, #_G, #getmetatable('').__index}"
    before = run(probe)
    run("""
        cjson.encode_number_precision(2)
        collectgarbage('stop')
        local _, iterated = pairs(_G)
        for _, shared in ipairs {_G, redis, string, getmetatable('').__index, iterated} do
            pcall(function() shared.upper = string.lower end)
            pcall(rawset, shared, 'upper', string.lower)
            pcall(table.insert, shared, 1)
            pcall(setmetatable, shared, nil)
        end
    """)
    assert run(probe) == before
    run("math.randomseed(1)")
    assert run("return math.random(2 ^ 30)") != run("math.randomseed(1) return math.random(2 ^ 30)")


def test_only_so_many_scripts_stay_compiled():
    for number in range(MAX_COMPILED_SCRIPTS + 1):
        assert run(f"return {number}") == number
    assert len(engine._machine()._scripts) == MAX_COMPILED_SCRIPTS


def test_a_script_loaded_on_one_node_runs_on_any(three_nodes):
    clients = [node.redis() for node in three_nodes]
    sha = clients[0].script_load("return redis.call('incr', KEYS[1])")
    for key in "abcdef":
        assert [client.evalsha(sha, 1, key) for client in clients] == [1, 2, 3]
    clients[1].script_flush()
    assert [client.script_exists(sha) for client in clients] == [[False]] * 3


def test_undeclared_keys_must_share_a_slot_unless_the_store_is_pinned(three_nodes):
    both = "redis.call('set', ARGV[1], 1) return redis.call('incr', ARGV[2])"
    for number, node in enumerate(three_nodes):
        with node.redis() as client, node.redis(db=1) as pinned:
            assert client.eval(both, 0, f"{{{number}}}a", f"{{{number}}}b") == 1
            assert pinned.eval(both, 0, "a", "b") == number + 1
            with pytest.raises(redis.exceptions.ClusterCrossSlotError):
                client.eval(both, 0, "a", "b")


def test_a_script_that_follows_its_key_publishes_once(three_nodes):
    with Wire(three_nodes[0]) as listener, three_nodes[0].redis() as client:
        listener.call("SUBSCRIBE", "news")
        client.eval("redis.call('publish', 'news', 'first') redis.call('incr', 'undeclared')", 0)
        client.publish("news", "second")
        assert [listener.reply()[-1][1] for _ in range(2)] == [b"first", b"second"]


def test_a_push_from_a_script_wakes_a_waiter(nodes):
    with Wire(nodes[0]) as waiter, nodes[0].redis() as near, nodes[-1].redis() as far:
        waiter.send(pack("BLPOP", "jobs", 0))
        wait_until(lambda: near.info("clients")["blocked_clients"] == 1)
        script = "redis.call('rpush', KEYS[1], 'job') return redis.call('llen', KEYS[1])"
        assert far.eval(script, 1, "jobs") == 1
        assert waiter.reply() == [b"*", (b"$", b"jobs"), (b"$", b"job")]


def test_a_lock_is_held_across_nodes(three_nodes):
    mine, theirs = (node.redis().lock("lock", timeout=60) for node in three_nodes[:2])
    assert mine.acquire(blocking=False) and not theirs.acquire(blocking=False)
    assert mine.extend(60) and mine.reacquire()
    mine.release()
    assert theirs.acquire(blocking=False)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """One of two nodes that have identities and low limits."""
    scopes = {"reader": ["read"], "writer": ["read", "write"]}
    settings = {
        "auth": {
            "tokens": [{"id": n, "token": f"secret-{n}", "scopes": scopes[n]} for n in scopes]
        },
        "limits": {"script_time": 0.3, "script_memory": 4 * MB},
    }
    with Cluster(tmp_path_factory.mktemp("guarded")) as cluster:
        (cluster.folder / "settings.yaml").write_text(json.dumps(settings))
        cluster.start(2, "--config", cluster.folder / "settings.yaml")
        yield cluster.nodes[0]


def test_scopes_hold_inside_scripts(guarded):
    reader, writer = (guarded.redis(password=f"secret-{name}") for name in ("reader", "writer"))
    write = "return redis.call('set', KEYS[1], ARGV[1])"
    assert writer.eval(write, 1, "k", "first") == b"OK"
    with pytest.raises(redis.ResponseError, match="can't run this command"):
        reader.eval(write, 1, "k", "second")
    with pytest.raises(redis.ResponseError, match="script"):
        writer.eval("return redis.call('flushall')", 0)
    assert reader.eval("return redis.call('get', KEYS[1])", 1, "k") == b"first"
    ask = "return redis.acl_check_cmd('set', 'k', 1)"
    assert (reader.eval(ask, 0), writer.eval(ask, 0)) == (None, 1)


def test_a_killed_script_keeps_its_writes_and_the_node_carries_on(guarded):
    with guarded.redis(password="secret-writer") as client:
        with pytest.raises(redis.ResponseError, match=f"memory limit of {4 * MB} bytes"):
            client.eval("redis.call('incr', 'n') local s = 'x' while true do s = s .. s end", 0)
        spin = "redis.call('incr', 'n') while true do end"
        replies = (
            client.pipeline().eval(spin, 1, "n").eval(spin, 1, "n").execute(raise_on_error=False)
        )
        assert all("time limit of 300 ms" in str(reply) for reply in replies)
        assert client.eval("return redis.call('get', 'n')", 0) == b"2", "one limit for a MULTI"


def test_runaway_scripts_in_one_batch_share_the_time_limit(guarded):
    with guarded.redis(password="secret-writer") as client:
        transaction, keys = client.pipeline(), [f"key{number}" for number in range(12)]
        for key in keys:
            transaction.eval("redis.call('set', KEYS[1], 1) while true do end", 1, key)
        replies = transaction.execute(raise_on_error=False)
        assert all("time limit" in str(reply) for reply in replies)
        assert client.exists(*keys) <= 4, "two on each node, and the rest never started"
