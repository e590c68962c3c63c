"""Showing this node's commands to the clients that have sent MONITOR."""

import time

from resp.arguments import Request
from resp.excerpt import excerpt
from resp.session import Session
from resp.table import Command, Trait

MAX_WORDS, MAX_WORD_BYTES = 256, 4096

_ESCAPES = {code: f"\\x{code:02x}" for code in range(256) if not 32 <= code < 127} | {
    ord(plain): f"\\{letter}" for plain, letter in zip('\\"\n\r\t\a\b', '\\"nrtab', strict=True)
}


def show(session: Session, command: Command, request: Request) -> None:
    if Trait.ADMIN in command.traits:
        return
    words = excerpt(request, MAX_WORDS, MAX_WORD_BYTES)
    text = " ".join(f'"{word.decode("latin-1").translate(_ESCAPES)}"' for word in words)
    line = f"+{time.time():.6f} [{session.database} {session.address}] {text}\r\n".encode()
    for monitor in list(session.shared.monitors):
        monitor.push(line)
