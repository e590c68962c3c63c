"""The commands, by family. Importing this package fills the table in `resp.table`."""

from resp.commands import (
    clients,
    counters,
    expiry,
    handshake,
    info,
    introspection,
    keys,
    server,
    stores,
    strings,
    subsequence,
)

__all__ = [
    "clients",
    "counters",
    "expiry",
    "handshake",
    "info",
    "introspection",
    "keys",
    "server",
    "stores",
    "strings",
    "subsequence",
]
