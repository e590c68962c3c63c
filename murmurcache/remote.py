"""Calling a running node over HTTP."""

import json
import os
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from http.client import HTTPException, HTTPResponse
from typing import Any

import click

TIMEOUT_S = 30
PIECE_BYTES = 2**20


class Unreachable(click.ClickException):
    pass


class Refused(click.ClickException):
    def __init__(self, error: urllib.error.HTTPError) -> None:
        self.status = error.code
        try:
            super().__init__(str(json.load(error)["error"]))
        except (OSError, HTTPException, ValueError, KeyError, TypeError):
            super().__init__(f"the server answered {error.code} {error.reason}")


def client_tls(authority: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key)
    except OSError as error:
        raise click.ClickException(f"cannot use the TLS files: {error}") from None
    return context


class Remote:
    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self.timeout_s: float = TIMEOUT_S
        self._token = token
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        self._opener = urllib.request.build_opener(*handlers)

    def get(self, path: str) -> dict[str, Any]:
        return self._call(path, None)

    def post(self, path: str, **fields: Any) -> dict[str, Any]:
        return self._call(path, json.dumps(fields).encode())

    def send(self, method: str, path: str, body: bytes | Iterable[bytes] | None) -> bytes:
        with self._response(method, path, body) as response:
            return response.read()

    def download(self, path: str, body: bytes) -> Iterator[bytes]:
        with self._response("POST", path, body) as response:
            while piece := response.read(PIECE_BYTES):
                yield piece

    def _call(self, path: str, body: bytes | None) -> dict[str, Any]:
        with self._response("GET" if body is None else "POST", path, body) as response:
            document: dict[str, Any] = json.load(response)
            return document

    @contextmanager
    def _response(
        self, method: str, path: str, body: bytes | Iterable[bytes] | None
    ) -> Iterator[HTTPResponse]:
        if not self.url.lower().startswith(("http://", "https://")) or "@" in self.url:
            raise click.UsageError("--url takes a node's HTTP port, such as http://10.0.0.1:9080")
        try:
            request = urllib.request.Request(self.url + path, body, method=method)
            if self._token:
                request.add_unredirected_header("Authorization", f"Bearer {self._token}")
            with self._opener.open(request, timeout=self.timeout_s) as response:
                yield response
        except urllib.error.HTTPError as error:
            raise Refused(error) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise Unreachable(f"no Murmur node answers at {self.url}: {cause}") from None


def calls_a_node(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that say where a node is, and passes the command a `Remote`."""

    @click.option("--url", default="http://127.0.0.1:9080", show_default=True, help="A node.")
    @click.option("--cacert", metavar="FILE", help="The authority that signed its certificate.")
    @click.option("--cert", metavar="FILE", help="A client certificate.")
    @click.option("--key", metavar="FILE", help="That certificate's key.")
    @wraps(command)
    def connect(
        url: str, cacert: str | None, cert: str | None, key: str | None, **rest: Any
    ) -> None:
        # Not a flag, which every user of the machine could read.
        token = os.environ.get("MURMUR_AUTH_TOKEN") or os.environ.get("HYPERCACHE_AUTH_TOKEN", "")
        if not token.strip().isprintable():
            raise click.ClickException("the token holds a control character")
        command(remote=Remote(url, token.strip(), client_tls(cacert, cert, key)), **rest)

    return connect
