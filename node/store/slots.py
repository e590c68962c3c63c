"""Redis Cluster's mapping from keys to slots."""

from binascii import crc_hqx
from typing import Final

SLOTS: Final = 16384
PARTITIONS: Final = 1024
_OPEN_BRACE: Final = ord("{")


def slot_of(key: bytes) -> int:
    if _OPEN_BRACE in key:
        start = key.index(b"{") + 1
        end = key.find(b"}", start)
        if end > start:
            key = key[start:end]
    return crc_hqx(key, 0) % SLOTS
