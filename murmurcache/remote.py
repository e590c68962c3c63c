"""Calling a running node over HTTP."""

import json
import ssl
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any

import click

TIMEOUT_S = 30


class Unreachable(click.ClickException):
    pass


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
        self._token = token
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        self._opener = urllib.request.build_opener(*handlers)

    def get(self, path: str) -> dict[str, Any]:
        return self._call(path, None)

    def post(self, path: str, **fields: Any) -> dict[str, Any]:
        return self._call(path, json.dumps(fields).encode())

    def _call(self, path: str, body: bytes | None) -> dict[str, Any]:
        try:
            request = urllib.request.Request(self.url + path, body)
            if self._token:
                request.add_unredirected_header("Authorization", f"Bearer {self._token}")
            with self._opener.open(request, timeout=TIMEOUT_S) as response:
                document: dict[str, Any] = json.load(response)
                return document
        except urllib.error.HTTPError as error:
            raise click.ClickException(_reason(error)) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise Unreachable(f"no Murmur node answers at {self.url}: {cause}") from None


def _reason(error: urllib.error.HTTPError) -> str:
    try:
        return str(json.load(error)["error"])
    except (ValueError, KeyError, TypeError):
        return f"the server answered {error.code} {error.reason}"
