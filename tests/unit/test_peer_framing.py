import pytest

from node.net.framing import BadFrame, Framing

KEY = "correct horse battery staple"


def pair(callers_key=KEY, callees_key=KEY):
    caller, callee = Framing(callers_key, is_caller=True), Framing(callees_key, is_caller=False)
    caller.feed(callee.preamble)
    callee.feed(caller.preamble)
    return caller, callee


def arrives(framing, data):
    framing.feed(data)
    return list(framing.frames())


def test_sealed_frames_arrive_a_byte_at_a_time_and_show_nothing():
    caller, callee = pair()
    data = caller.encode([b"a secret value"]) + caller.encode([2])
    assert b"secret" not in data
    assert [f for byte in data for f in arrives(callee, bytes([byte]))] == [
        [b"a secret value"],
        [2],
    ]


def test_a_replayed_or_reflected_frame_is_refused():
    caller, callee = pair()
    frame = caller.encode([1])
    assert arrives(callee, frame) == [[1]]
    for receiver in (callee, caller, pair()[1]):
        with pytest.raises(BadFrame):
            arrives(receiver, frame)


def test_another_key_or_none_is_refused():
    caller, callee = pair(callees_key=KEY.upper())
    with pytest.raises(BadFrame, match="another cluster key"):
        arrives(callee, caller.encode([1]))
    with pytest.raises(BadFrame, match="only one"):
        pair(callers_key=None)


def test_a_stranger_cannot_announce_a_large_frame():
    with pytest.raises(BadFrame, match="over the limit"):
        arrives(pair()[1], (2**20).to_bytes(4))
