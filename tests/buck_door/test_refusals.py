"""Bad requests get a clear error, store nothing and leave no file."""

import socket
from contextlib import ExitStack
from struct import pack

import pytest

from tests.buck_door import structs as t
from tests.buck_door.client import (
    MB,
    PROTOCOLS,
    Binary,
    Failed,
    Thrift,
    client_of,
    fetch_body,
    file_of,
    files_of,
    framed,
    key_list,
    new_artifact,
    new_key,
    reply_on,
)
from tests.support.processes import wait_until

KEY = "bad0"
KEYS = key_list([KEY])
HUGE, NEGATIVE = pack(">i", 2**31 - 1), pack(">i", -1)
HUGE_VARINT = b"\xff\xff\xff\xff\x07"
NO_CHECKSUM = bytes(4)

BINARY_BODIES = {
    "nothing": (b"", "400 .*ends before"),
    "no keys": (key_list([]) + fetch_body([], {}, b""), "400 .*at least one key"),
    "huge key count": (HUGE, "400 .*at most 256 keys"),
    "negative key count": (NEGATIVE, "400 .*at most 256 keys"),
    "empty key": (key_list([""]), "400 .*1 to 1024"),
    "long key": (key_list(["a" * 1025]), "400 .*1 to 1024"),
    "key not UTF-8": (key_list([b"\xff"]), "400 .*UTF-8"),
    "huge block": (KEYS + HUGE, "413 .*limit of 1MB"),
    "negative block": (KEYS + NEGATIVE, "400 .*negative"),
    "block cut short": (KEYS + pack(">i", 100) + KEYS, "400 .*ends before"),
    "huge pair count": (KEYS + framed(KEYS + HUGE + NO_CHECKSUM), "400 .*at most 10000"),
    "lying value": (KEYS + framed(KEYS + key_list(["n"]) + HUGE + NO_CHECKSUM), "400 .*past its"),
    "block with a tail": (KEYS + framed(KEYS + bytes(5) + NO_CHECKSUM), "400 .*bytes follow"),
    "key not in block": (KEYS + fetch_body(["00"], {}, b""), "400 .*among those"),
}
# Each starts with field 3, which no request has, or field 100, a list of structs.
SECTIONS = {
    "compact: empty": (b"", "past its end"),
    "compact: huge string": (b"\x38" + HUGE_VARINT, "past its end"),
    "compact: huge list": (b"\x09\xc8\x01\xfc" + HUGE_VARINT + bytes(9), "past its end"),
    "compact: huge list of nothing": (b"\x39\xf0" + HUGE_VARINT + b"\0", "no type 0"),
    "compact: huge map of nothing": (b"\x3b" + HUGE_VARINT + b"\0\0", "no type 0"),
    "compact: unknown type": (b"\x3e\0", "no type 14"),
    "compact: endless number": (b"\x36" + b"\xff" * MB, "too long"),
    "compact: 70-bit number": (b"\x15" + b"\xff" * 9 + b"\x7f\0", "64 bits"),
    "compact: deep": (b"\x3c" * 10_000, "too deeply"),
    "compact: many structs": (b"\x09\xc8\x01\xfc" + HUGE_VARINT + bytes(MB), "tokens"),
    "compact: tail": (b"\0\0", "bytes follow"),
    "binary: huge string": (b"\x0b\0\3" + HUGE, "past its end"),
    "binary: negative string": (b"\x0b\0\3" + NEGATIVE + b"\0", "past its end"),
    "binary: huge list": (b"\x0f\0\x64\x0c" + HUGE + bytes(9), "past its end"),
    "binary: huge list of nothing": (b"\x0f\0\3\1" + HUGE + b"\0", "no type 1"),
    "binary: known list of nothing": (b"\x0f\0\x64\0" + HUGE + b"\0", "no type 0"),
    "binary: huge map of nothing": (b"\x0d\0\3\1\1" + HUGE + b"\0", "no type 1"),
    "binary: deep": (b"\x0c\0\3" * 10_000, "too deeply"),
    "json: cut short": (b'{"1":', "truncated"),
    "json: a message": (b'[1,"fetch",1,0,{}]', "not dict"),
    "json: huge list": (b'{"100":{"lst":["rec",2147483647]}}', "stated length"),
    "json: lying map": (b'{"102":{"rec":{"1":{"rec":{"2":{"map":["str","str",9,{}]}}}}}}', "map"),
    "json: deep": (b"[" * 50_000, "too deeply"),
    "simple_json: wrong type": (b'{"fetchRequest":{"ruleKey":{"hashString":5}}}', "not str"),
    "simple_json: not UTF-8": (b'{"type":"\xff"}', "UTF-8"),
    "simple_json: huge number": (b'{"type":%d}' % 2**63, "64 bits"),
    "simple_json: many structs": (b'{"payloads":[' + b"{}," * MB + b"{}]}", "tokens"),
    "simple_json: not base64": (b'{"manifestSetRequest":{"manifest":{"values":["?"]}}}', "base64"),
}


def unfinished(node):
    return [path for path in files_of(node) if len(path.name) != 64]


@pytest.mark.parametrize("case", BINARY_BODIES)
def test_a_malformed_binary_store(node, case):
    body, why = BINARY_BODIES[case]
    with pytest.raises(Failed, match=why):
        Binary(node).upload(body)
    assert Binary(node).fetch(KEY) is None


@pytest.mark.parametrize("case", SECTIONS)
def test_a_malformed_thrift_section(node, case):
    section, why = SECTIONS[case]
    encoding = case.partition(":")[0]
    with pytest.raises(Failed, match=f"not valid {encoding}: .*{why}"):
        Thrift(node, encoding).upload(framed(section))


def test_a_thrift_call_that_makes_no_sense(node):
    thrift = Thrift(node)
    fetch = t.FetchRequest(ruleKey=t.RuleKey(hashString=KEY))
    with_payload = framed(thrift.encode(t.Request(type=t.FETCH, fetchRequest=fetch))) + b"x"
    for attempt, why in [
        (lambda: thrift.upload(b""), "ends before"),
        (lambda: thrift.upload(HUGE), "limit of 4MB"),
        (lambda: thrift.upload(NEGATIVE), "negative"),
        (lambda: thrift.upload(with_payload), "Only a store"),
        (lambda: thrift.call(999), "no request of type 999"),
        (lambda: thrift.call(t.STORE, fetchRequest=fetch), "needs a storeRequest"),
        (lambda: thrift.call(t.STORE, storeRequest=t.StoreRequest()), "needs metadata"),
        (lambda: thrift.call(t.FETCH, fetchRequest=t.FetchRequest()), "1 to 1024"),
        (lambda: thrift.multi_fetch([KEY, ""]), "1 to 1024"),
        (lambda: thrift.contains([KEY] * 5001), "at most 5000 keys"),
        (lambda: thrift.store([KEY], {}, b"", size=-1), "negative"),
        (lambda: thrift.store([KEY], {}, b"data", size=3), "stated length"),
        (lambda: thrift.store([KEY], {}, b"data", size=5), "stated length"),
        (lambda: thrift.store([KEY], {}, b"data", size=2**62), "limit of 4MB"),
        (lambda: thrift.store([KEY], {"n" * 2**16: ""}, b""), "limit of 64KB"),
        (lambda: thrift.store([KEY], {}, b"", buildTarget="t" * MB), "limit of 1MB"),
    ]:
        with pytest.raises(Failed, match=why):
            attempt()
    assert thrift.fetch(KEY) is None
    status, _, reply = thrift.send("POST", thrift.path, b"", {"X-Thrift-Protocol": "morse"})
    assert status == 200 and b"must be one of compact" in reply
    assert thrift.send("GET", thrift.path)[0] == 405


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_damaged_data_is_refused_and_the_old_artifact_stays(node, protocol):
    client, old = client_of(node, protocol), new_artifact()
    client.store(*old)
    new = new_artifact()._replace(keys=old.keys)
    body = client.store_body(*new)
    for damaged, why in ((body[:-1] + bytes([body[-1] ^ 1]), "not match"), (body[:-1], "not")):
        with pytest.raises(Failed, match=why):
            client.upload(damaged)
        assert client.fetch(old.keys[0]) == old
        wait_until(lambda d=damaged: not file_of(node, d[len(body) - len(new.data) :]))
    assert not unfinished(node)


@pytest.mark.parametrize("protocol", ["http", "compact"])
def test_limits_are_exact(node, protocol):
    client, largest, too_large = client_of(node, protocol), *map(new_artifact, (4 * MB, 4 * MB + 1))
    client.store(*largest)
    body = client.store_body(*too_large)
    _, reply = reply_on(client.begin(client.method, client.path, len(body), body[:1000]))
    assert b"limit of 4MB" in reply
    with pytest.raises(Failed, match="limit of 4MB"):
        client.upload(iter([body]))
    assert client.fetch(too_large.keys[0]) is None

    keys = [new_key() for _ in range(257)]
    with pytest.raises(Failed, match="at most 256 keys"):
        client.store(keys, {}, b"")
    with pytest.raises(Failed, match="once for each key"):
        client.store(keys[:9], {"paths": "p" * (MB - 1000)}, b"")
    assert not any(Thrift(node).contains(keys))
    client.store(keys[:256], {}, b"")
    assert all(Thrift(node).contains(keys[:256]))


def test_a_full_manifest_refuses_more(node):
    thrift, key = Thrift(node), new_key()
    for values, why in (([bytes(2 * MB)], "limit of 2MB"), ([b""] * 10_000, "at most 10000")):
        thrift.set_manifest(key, values)
        with pytest.raises(Failed, match=why):
            thrift.append_manifest(key, [b"x"])
        assert thrift.manifest(key) == values


@pytest.mark.parametrize("protocol", ["http", "compact"])
@pytest.mark.parametrize("ending", ["close", "half close"])
def test_a_broken_upload_leaves_nothing(node, protocol, ending):
    client, artifact = client_of(node, protocol), new_artifact(3 * MB)
    body = client.store_body(*artifact)
    with client.begin(client.method, client.path, len(body), body[:-MB]) as sock:
        wait_until(lambda: unfinished(node))
        assert client.fetch(artifact.keys[0]) is None
        sock.close() if ending == "close" else sock.shutdown(socket.SHUT_WR)
        wait_until(lambda: not unfinished(node))
    assert client.fetch(artifact.keys[0]) is None


def test_large_metadata_in_transit_is_capped_and_small_requests_go_on(node):
    thrift, key = Thrift(node), new_key()

    def is_busy():
        try:
            thrift.set_manifest(key, [bytes(100_000)])
        except Failed as failure:
            return "BUSY" in str(failure)
        return False

    with ExitStack() as stalled:

        def fills_up():
            stalled.enter_context(thrift.begin("POST", thrift.path, 5 * MB, pack(">i", 4 * MB)))
            return is_busy()

        for _ in range(63):
            stalled.enter_context(thrift.begin("POST", thrift.path, 5 * MB, pack(">i", 4 * MB)))
        wait_until(fills_up)
        assert thrift.fetch(key) is None
    wait_until(lambda: not is_busy())
