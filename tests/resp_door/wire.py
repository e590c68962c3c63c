"""A client that shows replies as they are on the wire, since redis-py smooths over differences."""

import socket


def pack(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


class Wire:
    def __init__(self, server, protocol=2):
        self.sock = socket.create_connection(("127.0.0.1", server.resp_port), timeout=30)
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.sock.makefile("rb")
        self.send = self.sock.sendall
        if protocol == 3:
            self.call("HELLO", 3)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()
        self.sock.close()

    def reply(self):
        """A line with its marker, a bulk string as `(marker, bytes)`, or `[marker, *items]`."""
        line = self.file.readline()
        assert line.endswith(b"\r\n"), f"the connection ended with {line!r}"
        marker, rest = line[:1], line[1:-2]
        if marker in b"$=" and rest != b"-1":
            data = self.file.read(int(rest) + 2)
            assert data.endswith(b"\r\n")
            return marker, data[:-2]
        if marker in b"*~%>" and rest != b"-1":
            return [marker, *(self.reply() for _ in range(int(rest) * (1 + (marker == b"%"))))]
        return line[:-2]

    def call(self, *words):
        return self.pipeline([words])[0]

    def pipeline(self, requests):
        self.send(b"".join(pack(*request) for request in requests))
        return [self.reply() for _ in requests]

    def rest(self):
        """Everything up to the server's close."""
        data = b""
        try:
            while chunk := self.file.read1():
                data += chunk
        except ConnectionResetError:
            pass
        return data
