"""The certificates that the doors present and demand."""

import ssl
from typing import Any

from node.errors import StartupError
from node.settings.auth import TlsSettings

_PROTOCOL_CHOICES: tuple[tuple[str, ...], ...] = ((), ("http/1.1",), ("h2", "http/1.1"))


class Tls:
    """Reads its files once, so a half-finished renewal cannot reach a connection."""

    def __init__(self, settings: TlsSettings) -> None:
        self._contexts = {alpn: _context(settings, alpn) for alpn in _PROTOCOL_CHOICES}
        self.authority = repr(self._contexts[()].get_ca_certs(binary_form=True))

    def context(self, alpn: tuple[str, ...] = ()) -> ssl.SSLContext:
        return self._contexts[alpn]


def certificate_name(certificate: dict[str, Any] | None) -> str | None:
    """The subject's common name; empty if a certificate has none or several."""
    if not certificate:
        return None
    parts = [pair for part in certificate.get("subject", ()) for pair in part]
    names: list[str] = [value for name, value in parts if name == "commonName"]
    return names[0] if len(names) == 1 else ""


def _context(settings: TlsSettings, alpn: tuple[str, ...]) -> ssl.SSLContext:
    assert settings.cert is not None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    if alpn:
        context.set_alpn_protocols(list(alpn))
    files = f"tls.cert {settings.cert} and tls.key {settings.key}"
    try:
        context.load_cert_chain(settings.cert, settings.key, password=_refuse_to_prompt)
        if settings.client_ca is not None:
            files = f"tls.client_ca {settings.client_ca}"
            context.load_verify_locations(settings.client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except ssl.SSLError as error:
        mismatch = error.reason == "KEY_VALUES_MISMATCH"
        cause = "the key is not the certificate's" if mismatch else "not plain PEM text"
        raise StartupError(f"cannot use {files}: {cause}") from None
    except OSError as error:
        raise StartupError(f"cannot read {files}: {error.strerror}") from None
    return context


def _refuse_to_prompt() -> str:
    raise StartupError("tls.key has a passphrase; give Murmur a copy without one")
