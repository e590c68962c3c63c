"""The server's Thrift readers, on requests that have been mangled at random."""

from random import Random

import pytest

from http_api.buck.hybrid.encodings import ENCODINGS
from http_api.buck.hybrid.schema import idl
from tests.buck_door.client import Thrift


@pytest.mark.parametrize("name", ENCODINGS)
def test_a_section_is_refused_or_can_be_written_in_every_encoding(name):
    rng, refused = Random(1), 0
    details = {"buildTimeMs": 2**62, "distributedBuildModeEnabled": True}
    whole = Thrift(None, name).store_body(["ab", "cd"], {"k": "é"}, b"", **details)[4:]
    for _ in range(1500):
        section, place = bytearray(whole), rng.randrange(len(whole))
        section[place : place + rng.randrange(3)] = rng.choice(
            [rng.randbytes(1), b"1", b"\xff" * 9]
        )
        try:
            request = ENCODINGS[name].read(idl.Request, bytes(section))
        except ValueError:
            refused += 1
        else:
            assert all(encoding.write(request) for encoding in ENCODINGS.values())
    assert 0 < refused < 1500
