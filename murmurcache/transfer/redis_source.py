"""A connection to the Redis that is being imported. Its password appears in no message."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import click
import redis
from redis.connection import parse_url

TIMEOUT_S = 30


class Source:
    def __init__(self, url: str) -> None:
        options = _options_in(url)
        self.database: int | None = options.pop("db", None)
        host, port = options.get("host", "localhost"), options.get("port", 6379)
        self._where = options.get("path") or f"{host}:{port}"
        self._password = options.get("password") or os.environ.get("REDISCLI_AUTH")
        options = {"socket_timeout": TIMEOUT_S, **options, "password": self._password}
        options |= {"protocol": 2, "decode_responses": False}
        try:
            self._connection = options.pop("connection_class", redis.Connection)(**options)
        except (TypeError, ValueError, redis.RedisError):
            raise click.UsageError("the Redis URL has an option that is not understood") from None

    def call(self, *command: Any) -> Any:
        [reply] = self.pipeline([command])
        if isinstance(reply, Exception):
            raise self._failure(reply)
        return reply

    def pipeline(self, commands: Iterable[tuple[Any, ...]]) -> list[Any]:
        """A command that Redis refuses has the error for its reply."""
        commands, replies = list(commands), []
        with self._guarded():
            self._connection.send_packed_command(self._connection.pack_commands(commands))
            for _ in commands:
                try:
                    replies.append(self._connection.read_response())
                except redis.ResponseError as error:
                    replies.append(error)
        return replies

    def without_password(self, error: Exception) -> str:
        return str(error).replace(self._password, "...") if self._password else str(error)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError, ValueError) as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> click.ClickException:
        cause = self.without_password(error)
        return click.ClickException(f"cannot read the Redis at {self._where}: {cause}")


def _options_in(url: str) -> dict[str, Any]:
    """The parser's own errors quote the URL, and so might quote a password."""
    try:
        parts = urlsplit(url)
        has_clean_path = parts.scheme == "unix" or re.fullmatch(r"/?|/\d+/?", parts.path)
        if has_clean_path and "@" not in parts.query + parts.fragment:
            return dict(parse_url(url))  # type: ignore[no-untyped-call]
    except ValueError:
        pass
    raise click.UsageError(
        "give a URL such as redis://host:6379 or rediss://host:6379/2, "
        "with any special characters of its password percent-encoded"
    )
