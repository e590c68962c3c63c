import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from resp import parser as limits
from resp.parser import Parser
from tests.resp_door.wire import pack

fragments = st.sampled_from([b"\r\n", b"\r", b"\n", b"$1", b"$2", b"*1", b"*2", b"*3", b"a", b"ab"])
words = st.lists(fragments, max_size=3).map(b"".join) | st.binary(max_size=8)
requests = st.lists(st.lists(words, min_size=1, max_size=5), max_size=6)
cuts = st.lists(st.integers(0, 200), max_size=4)


def parse(data, cuts=(), max_value_bytes=2**20):
    parser, edges = Parser(max_value_bytes), [0, *sorted(cuts), len(data)]
    pieces = [data[start:end] for start, end in pairwise(edges)]
    return [request for piece in pieces for request in parser.feed(piece)], parser.error


@settings(max_examples=300, deadline=None)
@given(requests, cuts)
def test_requests_come_back_however_they_are_cut(sent, cuts):
    assert parse(b"".join(pack(*request) for request in sent), cuts) == (sent, None)


@settings(max_examples=300, deadline=None)
@given(requests, st.integers(0, 60), fragments)
def test_damaged_input_parses_the_same_whole_as_byte_by_byte(sent, at, damage):
    data = b"".join(pack(*request) for request in sent)
    data = data[:at] + damage + data[at + 1 :]
    assert parse(data) == parse(data, range(len(data)))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_line_break_in_any_argument_stays_in_it(count):
    for position in range(count):
        request = [b"a"] * count
        request[position] = b"a\r\n$1\r\nb"
        assert parse(pack(*request) * 2) == ([request] * 2, None)


def test_a_blank_line_does_not_leave_the_parser_reading_inline():
    message = b"\r\n\x00\xff$*" + bytes(range(14))
    data = b"\r\n" + pack("ECHO", message)
    for cut in range(len(data)):
        assert parse(data, [cut]) == ([[b"ECHO", message]], None)


def test_headers_allocate_nothing():
    parser = Parser(512 * 2**20)
    tracemalloc.start()
    parser.feed(b"*1000000\r\n$500000000\r\nabc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert parser.error is None
    assert peak < 100_000


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"*3333333333\r\n", "invalid multibulk length"),
        (b"*1048577\r\n", "invalid multibulk length"),
        (b"*1\r\n$1025\r\n", "invalid bulk length"),
        (pack("SET", "k", b"x" * 1025), "invalid bulk length"),
        (b"SET k " + b"x" * 1025 + b"\r\n", "too big inline request"),
        (b"*1\r\n$1\r\nabc\r\n", "expected CRLF after bulk data"),
        (b"x" * 70_000, "too big inline request"),
        (b"*" + b"1" * 70_000, "too big mbulk count string"),
        (b"*1\r\n$" + b"1" * 70_000, "too big bulk count string"),
        (b"POST / HTTP/1.1\r\n", "this port speaks the Redis protocol, not HTTP"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_an_error_is_final_and_earlier_requests_stand(data, error):
    before = pack("PING") + data
    parsed = parse(before + pack("PING"), [len(before)], max_value_bytes=1024)
    assert parsed == ([[b"PING"]], f"Protocol error: {error}")


def test_a_request_is_limited_as_a_whole(monkeypatch):
    monkeypatch.setattr(limits, "REQUEST_SLACK_BYTES", 1024)
    data = pack(*[b"x" * 1000] * 3)
    assert parse(data, [10], max_value_bytes=1024) == ([], "Protocol error: too big request")
