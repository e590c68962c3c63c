"""Clients of both protocols that check a reply as Buck does."""

import base64
import hashlib
import http.client
import json
import os
import socket
import zlib
from contextlib import closing
from io import BytesIO
from struct import pack, unpack
from typing import NamedTuple

from thrift.protocol.TBinaryProtocol import TBinaryProtocol
from thrift.protocol.TCompactProtocol import TCompactProtocol
from thrift.protocol.TJSONProtocol import TJSONProtocol, TSimpleJSONProtocol
from thrift.Thrift import TType
from thrift.transport.TTransport import TMemoryBuffer

from tests.buck_door import structs as t

MB = 2**20
HYBRID = "application/x-hybrid-thrift-binary"
ENCODINGS = {
    "compact": TCompactProtocol,
    "binary": TBinaryProtocol,
    "json": TJSONProtocol,
    "simple_json": TSimpleJSONProtocol,
}
PROTOCOLS = ["http", *ENCODINGS]  # `http` is Buck's name for the binary protocol.


class Artifact(NamedTuple):
    keys: list
    pairs: dict
    data: bytes


class Failed(Exception):
    """The node said no, in the way that the protocol has for it."""


def client_of(node, protocol="http", **options):
    return Binary(node, **options) if protocol == "http" else Thrift(node, protocol, **options)


def files_of(node):
    """All in the data folder but the log, its snapshots and the node's state."""
    return {path for path in node.data_dir.glob("*/**/*") if path.is_file()}


def file_of(node, data):
    name = hashlib.sha256(data).hexdigest()
    return next((path for path in files_of(node) if path.name == name), None)


class Client:
    def __init__(self, node, token=None):
        self.node = node
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method, path, body=None, headers=()):
        """A body that is an iterator goes in chunks."""
        with closing(http.client.HTTPConnection(self.node.host, self.node.http_port, 60)) as link:
            link.request(method, path, body, {**self.headers, **dict(headers)})
            reply = link.getresponse()
            return reply.status, reply.headers, reply.read()

    def begin(self, method, path, declared, start):
        """A socket that has sent only the start of a body."""
        headers = {**self.headers, "Host": "cache", "Content-Length": declared}
        lines = [f"{method} {path} HTTP/1.1", *(f"{k}: {v}" for k, v in headers.items()), "", ""]
        sock = socket.create_connection((self.node.host, self.node.http_port), 30)
        sock.sendall("\r\n".join(lines).encode() + start)
        return sock


def reply_on(sock):
    with sock, closing(http.client.HTTPResponse(sock)) as reply:
        reply.begin()
        return reply.status, reply.read()


def java_string(text):
    raw = text if isinstance(text, bytes) else text.encode()
    return pack(">H", len(raw)) + raw


def key_list(keys):
    return pack(">i", len(keys)) + b"".join(map(java_string, keys))


def fetch_body(keys, pairs, data):
    block = key_list(keys) + pack(">i", len(pairs))
    for name, value in pairs.items():
        block += java_string(name) + pack(">i", len(value.encode())) + value.encode()
    block += pack("<I", zlib.crc32(data, zlib.crc32(block)))
    return pack(">i", len(block)) + block + data


class Binary(Client):
    method, path = "PUT", "/artifacts/key"

    def store_body(self, keys, pairs, data):
        return key_list(keys) + fetch_body(keys, pairs, data)

    def store(self, keys, pairs, data):
        self.upload(self.store_body(keys, pairs, data))

    def upload(self, body):
        status, _, reply = self.send(self.method, self.path, body)
        if status != 202:
            raise Failed(f"{status} {reply.decode()}")

    def fetch(self, key):
        status, headers, body = self.send("GET", f"{self.path}/{key}?target=//foo:bar%23default")
        if status == 404:
            return None
        if status != 200:
            raise Failed(f"{status} {body.decode()}")
        assert headers["Content-Type"] == "application/octet-stream"
        source = BytesIO(body)

        def number(form=">i", size=4):
            return unpack(form, source.read(size))[0]

        end = 4 + number()
        keys = [source.read(number(">H", 2)).decode() for _ in range(number())]
        pairs = {
            source.read(number(">H", 2)).decode(): source.read(number()).decode()
            for _ in range(number())
        }
        assert number("<I") == zlib.crc32(body[4 : end - 4] + body[end:])
        assert source.tell() == end and key in keys
        return Artifact(keys, pairs, body[end:])


def rule_keys(keys):
    return [t.RuleKey(hashString=key) for key in keys]


def framed(section):
    return pack(">i", len(section)) + section


def from_simple_json(ttype, spec, value):
    """Apache Thrift only writes this encoding."""
    if ttype == TType.STRUCT:
        fields = {field[2]: field for field in spec[1] if field}
        return spec[0](
            **{k: from_simple_json(fields[k][1], fields[k][3], v) for k, v in value.items()}
        )
    if ttype == TType.LIST:
        return [from_simple_json(*spec[:2], item) for item in value]
    if ttype == TType.BOOL:
        return {0: False, 1: True}[value]
    return base64.b64decode(value) if spec == "BINARY" else value


class Thrift(Client):
    method = "POST"

    def __init__(self, node, encoding="compact", path="/hybrid_thrift", token=None):
        super().__init__(node, token)
        self.encoding, self.path = encoding, path
        self.headers |= {"Content-Type": HYBRID, "X-Thrift-Protocol": encoding}

    def encode(self, struct):
        buffer = TMemoryBuffer()
        struct.write(ENCODINGS[self.encoding](buffer))
        return buffer.getvalue()

    def decode(self, body):
        """The response and its payloads."""
        end = 4 + unpack(">i", body[:4])[0]
        if self.encoding == "simple_json":
            response = from_simple_json(*t.typed(t.Response), json.loads(body[4:end]))
        else:
            response = t.Response()
            response.read(ENCODINGS[self.encoding](TMemoryBuffer(body[4:end])))
        assert self.encode(response) == body[4:end] or "json" in self.encoding
        if not response.wasSuccessful:
            assert response.errorMessage
            raise Failed(response.errorMessage)
        rest = BytesIO(body[end:])
        payloads = [rest.read(payload.sizeBytes) for payload in response.payloads or []]
        assert sum(payload.sizeBytes for payload in response.payloads or []) == len(body) - end
        return response, payloads

    def upload(self, body):
        status, headers, reply = self.send(self.method, self.path, body)
        assert (status, headers["Content-Type"]) == (200, HYBRID)
        assert headers["X-Thrift-Protocol"] == self.encoding
        return self.decode(reply)

    def call(self, call, **fields):
        return self.upload(framed(self.encode(t.Request(type=call, buckBuildId="b", **fields))))

    def store_body(self, keys, pairs, data, size=None, **details):
        details = {"artifactPayloadMd5": hashlib.md5(data).hexdigest(), **details}
        metadata = t.Metadata(ruleKeys=rule_keys(keys), metadata=pairs, **details)
        payloads = [t.PayloadInfo(sizeBytes=len(data) if size is None else size)]
        store = t.StoreRequest(metadata=metadata)
        return (
            framed(self.encode(t.Request(type=t.STORE, payloads=payloads, storeRequest=store)))
            + data
        )

    def store(self, keys, pairs, data, **details):
        self.upload(self.store_body(keys, pairs, data, **details))

    def fetch_whole(self, key, **more):
        request = t.FetchRequest(ruleKey=t.RuleKey(hashString=key), scheduleType="none", **more)
        response, payloads = self.call(t.FETCH, fetchRequest=request, **more)
        assert response.fetchResponse.artifactExists is bool(payloads)
        return response.fetchResponse.metadata, payloads

    def fetch(self, key, **more):
        metadata, payloads = self.fetch_whole(key, **more)
        return checked_hit(metadata, *payloads) if payloads else None

    def multi_fetch(self, keys):
        """For each key an `Artifact`, or the type of its result."""
        request = t.KeysRequest(ruleKeys=rule_keys(keys))
        response, payloads = self.call(t.MULTI_FETCH, multiFetchRequest=request)
        results = [
            checked_hit(r.metadata, payloads.pop(0)) if r.resultType == t.HIT else r.resultType
            for r in response.multiFetchResponse.results
        ]
        assert len(results) == len(keys) and not payloads
        return results

    def contains(self, keys):
        """None for a key that the node cannot tell about."""
        request = t.KeysRequest(ruleKeys=rule_keys(keys))
        results = self.call(t.CONTAINS, multiContainsRequest=request)[0].multiContainsResponse
        assert len(results.results) == len(keys)
        return [{0: True, 1: False, 2: None}[result.resultType] for result in results.results]

    def delete(self, keys):
        response, _ = self.call(t.DELETE, deleteRequest=t.KeysRequest(ruleKeys=rule_keys(keys)))
        assert response.deleteResponse is not None

    def set_manifest(self, key, values):
        request = t.WithManifest(manifest=t.Manifest(key=key, values=values))
        assert self.call(t.MANIFEST_SET, manifestSetRequest=request)[0].manifestSetResponse

    def append_manifest(self, key, values):
        request = t.WithManifest(manifest=t.Manifest(key=key, values=values))
        assert self.call(t.MANIFEST_APPEND, manifestAppendRequest=request)[0].manifestAppendResponse

    def manifest(self, key):
        response, _ = self.call(
            t.MANIFEST_FETCH, manifestFetchRequest=t.ManifestKey(manifestKey=key)
        )
        assert response.manifestFetchResponse.manifest.key == key
        return response.manifestFetchResponse.manifest.values

    def delete_manifest(self, key):
        request = t.ManifestKey(manifestKey=key)
        assert self.call(t.MANIFEST_DELETE, manifestDeleteRequest=request)[0].manifestDeleteResponse


def checked_hit(metadata, data):
    keys = [key.hashString for key in metadata.ruleKeys]
    assert all(map(bytes.fromhex, keys)) and metadata.metadata is not None
    assert metadata.artifactPayloadMd5 == hashlib.md5(data).hexdigest()
    return Artifact(keys, metadata.metadata, data)


def new_key():
    return os.urandom(20).hex()


def new_artifact(size=1000, keys=1):
    pairs = {"TARGET": "//app:bibliothèque", "EMPTY": ""}
    return Artifact([new_key() for _ in range(keys)], pairs, os.urandom(size))
