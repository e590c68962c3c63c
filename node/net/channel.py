"""Sockets that the reactor drives: connections and listeners."""

import errno
import logging
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from node.errors import StartupError
from node.net.poller import READ, WRITE
from node.net.reactor import Reactor, Watcher
from node.net.tls_layer import TlsLayer

logger = logging.getLogger(__name__)

RECEIVE_BYTES: Final = 65536
LISTEN_BACKLOG: Final = 1024
ACCEPTS_PER_BATCH: Final = 64


class Channel(Watcher):
    """A connection that never blocks. A subclass gives meaning to the bytes."""

    def __init__(self, reactor: Reactor, sock: socket.socket, tls: TlsLayer | None = None) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reactor = reactor
        self.sock = sock
        self.tls = tls
        self.is_open = True
        self.unsent_bytes = 0
        self._unsent: deque[memoryview] = deque()
        self._reading = True
        self._read_ahead: bytes | None = None
        self._receive: Callable[[int], bytes] = sock.recv
        self._send: Callable[[bytes | memoryview], int] = sock.send
        self._watch()

    def received(self, data: bytes) -> None:
        """Bytes have arrived."""

    def ended(self) -> None:
        """The other side will send no more. Reading is paused by now."""
        self.close()

    def broken(self, error: OSError) -> None:
        self.close()

    def drained(self) -> None:
        """Everything that `send` had to keep has now gone out."""

    def closed(self) -> None:
        """The connection is over. Called once."""

    def send(self, data: bytes) -> None:
        """Send now, and keep what the socket will not take. The caller bounds `unsent_bytes`."""
        self._transmit(data if self.tls is None else self.tls.encrypt(data))

    def _transmit(self, data: bytes) -> None:
        if not self.is_open:
            return
        sent = 0 if self._unsent else self._write(data)
        if sent < len(data) and self.is_open:
            self._unsent.append(memoryview(data)[sent:])
            self.unsent_bytes += len(data) - sent
            if len(self._unsent) == 1:
                self._watch()

    def set_reading(self, reading: bool) -> None:
        if reading != self._reading and self.is_open:
            self._reading = reading
            self._watch()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self.reactor.watch(self.sock.fileno(), 0, self)
            if self.tls is not None and not self._unsent:
                with suppress(OSError):
                    self.sock.send(self.tls.goodbye())
            self.sock.close()
            self._unsent.clear()
            self.unsent_bytes = 0
            self.closed()

    def detach(self) -> socket.socket:
        """Give the socket up, open, to a task that will serve it."""
        self.is_open = False
        self.reactor.watch(self.sock.fileno(), 0, self)
        return self.sock

    def take_unsent(self) -> bytes:
        unsent = b"".join(self._unsent)
        if unsent:
            self._unsent.clear()
            self.unsent_bytes = 0
            self._watch()
        return unsent

    def read_ahead(self) -> None:
        """Not for a channel that may be detached, which would lose what has been read."""
        if self._read_ahead is None:
            try:
                self._read_ahead = self._receive(RECEIVE_BYTES)
            except OSError:
                return  # `readable` meets it again, or finds that the input has ended.

    def readable(self) -> None:
        early, self._read_ahead = self._read_ahead, None
        try:
            data = self._receive(RECEIVE_BYTES) if early is None else early
        except BlockingIOError:
            return
        except OSError as error:
            self.broken(error)
            return
        has_ended = not data
        if data and self.tls is not None:
            data, has_ended = self.tls.decrypt(data), self.tls.has_ended
            if handshake := self.tls.take_output():
                self._transmit(handshake)
        if data and self.is_open:
            self.received(data)
        if has_ended and self.is_open:
            self.set_reading(False)
            self.ended()

    def writable(self) -> None:
        while self._unsent:
            head = self._unsent[0]
            sent = self._write(head)
            if not self.is_open:
                return
            self.unsent_bytes -= sent
            if sent < len(head):
                self._unsent[0] = head[sent:]
                return
            self._unsent.popleft()
        self._watch()
        self.drained()

    def _write(self, data: bytes | memoryview) -> int:
        try:
            return self._send(data)
        except BlockingIOError:
            return 0
        except OSError as error:
            self.broken(error)
            return 0

    def _watch(self) -> None:
        events = (READ if self._reading else 0) | (WRITE if self._unsent else 0)
        self.reactor.watch(self.sock.fileno(), events, self)


class Listener(Watcher):
    """Hands each new connection to `accepted`."""

    def __init__(
        self, reactor: Reactor, sock: socket.socket, accepted: Callable[[socket.socket], object]
    ) -> None:
        sock.setblocking(False)
        self._reactor = reactor
        self._sock = sock
        self._accepted = accepted
        self._spare = socket.socket()
        reactor.watch(sock.fileno(), READ, self)

    def readable(self) -> None:
        for _ in range(ACCEPTS_PER_BATCH):
            try:
                self._accepted(self._sock.accept()[0])
            except OSError as error:
                if error.errno in (errno.EMFILE, errno.ENFILE):
                    self._turn_away()
                return
            except Exception:
                logger.exception("a new connection failed")

    def close(self) -> None:
        if self._sock.fileno() >= 0:
            self._reactor.watch(self._sock.fileno(), 0, self)
            self._sock.close()
            self._spare.close()

    def _turn_away(self) -> None:
        """Out of descriptors: spend the spare one to refuse a client, or the loop would spin."""
        self._spare.close()
        with suppress(OSError):
            self._sock.accept()[0].close()
        with suppress(OSError):
            self._spare = socket.socket()


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def bind(
    purpose: str, host: str, port: int, kind: socket.SocketKind = socket.SOCK_STREAM
) -> socket.socket:
    """A bound socket, listening if it is TCP, or a one-line reason why not."""
    sock = socket.socket(family_of(host), kind)
    try:
        if kind == socket.SOCK_STREAM:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((host, port))
        if kind == socket.SOCK_STREAM:
            sock.listen(LISTEN_BACKLOG)
    except OSError as error:
        sock.close()
        raise StartupError(
            f"cannot open the {purpose} port {host}:{port}: {error.strerror}"
        ) from error
    return sock
