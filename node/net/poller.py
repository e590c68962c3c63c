"""Asking the operating system which sockets are ready."""

import select
import selectors

READ, WRITE = selectors.EVENT_READ, selectors.EVENT_WRITE


class _Epoll:
    """`selectors` costs a microsecond for each event, so Linux gets the bare call."""

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self.fileno = self._epoll.fileno
        self.unregister = self._epoll.unregister
        self.poll = self._epoll.poll
        self.write_flag = select.EPOLLOUT

    def register(self, fd: int, events: int) -> None:
        reading = select.EPOLLIN if events & READ else 0
        self._epoll.register(fd, reading | (select.EPOLLOUT if events & WRITE else 0))


class _Portable:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self.fileno = self._selector.fileno
        self.unregister = self._selector.unregister
        self.register = self._selector.register
        self.write_flag = WRITE

    def poll(self, timeout: float) -> list[tuple[int, int]]:
        return [(key.fd, events) for key, events in self._selector.select(timeout)]


def open_poller() -> _Epoll | _Portable:
    return _Epoll() if hasattr(select, "epoll") else _Portable()
