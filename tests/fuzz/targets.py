"""Our own parsers, each with what must hold of any input and some inputs to start from."""

import tempfile
from contextlib import suppress
from pathlib import Path
from random import Random

import h11

from gossip.member import State, Update
from gossip.swim import Swim
from gossip.wire import BadPacket, Codec, Kind, Packet, encode_update
from http_api.buck import block
from http_api.buck.hybrid.encodings import ENCODINGS
from http_api.buck.hybrid.schema import idl
from http_api.errors import HttpError
from http_api.lane.heads import HeadReader
from node.cluster import messages
from node.errors import StartupError
from node.log import frames
from node.net.framing import BadFrame, Framing
from resp.parser import Parser

TARGETS = {}
PAYLOADS = [b"first", b"\xf5MUR" * 5, b"last"]


def target(*seeds):
    def declare(check):
        TARGETS[check.__name__] = check, seeds
        return check

    return declare


@target(
    b"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\n\r\n\r\n",
    b'ECHO "a\\x41"\n',
)
def resp(data):
    """The quick way and the slow way agree."""
    whole, pieces = Parser(64), Parser(64)
    assert whole.feed(data) == [each for byte in data for each in pieces.feed(bytes([byte]))]
    assert whole.error == pieces.error


def _a_log():
    content = frames.FILE_HEADER
    for payload in PAYLOADS:
        content += frames.frame(payload, len(content))
    return content


@target(_a_log())
def log(data):
    """Damage never passes for a batch."""
    with tempfile.NamedTemporaryFile() as file, suppress(StartupError):
        file.write(data)
        file.flush()
        for item in frames.read(Path(file.name)):
            assert isinstance(item, frames.Gap) or item in (*PAYLOADS, b"")


def _packets():
    for kind in Kind:
        about = [
            Update(name, "10.0.0.2", 1, 1, 1, State(kind % 4), "b", {"a": "b"}) for name in "ab"
        ]
        yield Codec("c").encode(Packet(kind, "b", "a", 1, "b", [*map(encode_update, about)]))


@target(*_packets())
def gossip(data):
    """A member either refuses a packet, or goes on working after it."""
    swim = Swim(Update("a", "10.0.0.1", 1, 1, 0, State.ALIVE, "", {}), Codec("c"), 0, Random(0))
    with suppress(BadPacket):
        swim.receive(data, ("10.0.0.2", 1), 0)
    for now_s in (0.3, 1.1, 1.7):
        swim.tick(now_s)
    assert all(len(datagram) <= 1400 for _, datagram in swim.take_datagrams())


def _a_greeting():
    hello = messages.Hello("murmur", "a", "life", "", 3, "eventual", "", True)
    framing = Framing(None, is_caller=True)
    return framing.preamble + framing.encode(messages.pack(hello)) + framing.encode([[2**70, {1}]])


@target(_a_greeting())
def peer(data):
    framing = Framing(None, is_caller=False)
    with suppress(BadFrame):
        for start in range(0, len(data), 7):
            framing.feed(data[start : start + 7])
            list(framing.frames())


def _thrift_requests():
    fetch = idl.ManyKeys([idl.RuleKey("abcd")])
    request = idl.Request(type=102, multiFetchRequest=fetch, payloads=[idl.PayloadInfo(4)])
    for number, encoding in enumerate(ENCODINGS.values()):
        yield bytes([number]) + encoding.write(request)


@target(*_thrift_requests(), b"\4" + block.pack(block.Metadata(["ab"], {"k": "v"})))
def buck(data):
    """The first byte chooses one of Thrift's encodings, or the binary protocol's block."""
    choice = sum(data[:1]) % (len(ENCODINGS) + 1)
    if choice == len(ENCODINGS):
        with suppress(HttpError):
            block.unpack(data[1:])
    else:
        with suppress(ValueError):
            list(ENCODINGS.values())[choice].read(idl.Request, data[1:])


@target(b"PUT /a?b HTTP/1.1\r\nHost: h\r\nContent-Length: 3\r\nConnection: close\r\nA: b c\r\n")
def lane(data):
    """What the fast lane takes, Hypercorn's parser would have read in the same way."""
    head = b"".join((data + b"\r\n\r\n").partition(b"\r\n\r\n")[:2])
    ours, theirs = HeadReader(), h11.Connection(h11.SERVER)
    if ours.read(head) and ours.method:
        theirs.receive_data(head)
        request = theirs.next_event()
        assert (request.method.decode(), request.target) == (ours.method, ours.target)
        assert dict(request.headers) == ours.headers
        assert int(ours.headers.get(b"content-length", 0)) == ours.body_bytes
