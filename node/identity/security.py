"""Everything that guards a node, read and checked together: at start, and again on SIGHUP."""

import ipaddress
from dataclasses import dataclass

from node.errors import StartupError
from node.identity.directory import Directory
from node.identity.model import INVALIDATION
from node.identity.tls import Tls
from node.settings.model import Settings


@dataclass(frozen=True)
class Security:
    directory: Directory
    tls: Tls | None


def load_security(settings: Settings) -> Security:
    tls = Tls(settings.tls) if settings.tls.cert else None
    directory = Directory(settings.auth, tls.authority if tls else "")
    if directory.certificates and settings.tls.client_ca is None:
        raise StartupError("cert_identities need tls.client_ca, to verify the certificates")
    invalidation = settings.proxy.server.invalidation
    is_asked_for = invalidation.enabled and "enabled" in invalidation.model_fields_set
    if is_asked_for and not directory.grants(INVALIDATION):
        raise StartupError(f"invalidation is enabled, but no token has the scope {INVALIDATION}")
    _check_exposure(settings, directory)
    return Security(directory, tls)


def _check_exposure(settings: Settings, directory: Directory) -> None:
    network = settings.network
    hosts = (network.bind_addr, network.resp_host, network.http_host)
    exposed = [host for host in hosts if not ipaddress.ip_address(host).is_loopback]
    has_credentials = not (directory.is_empty or directory.allow_anonymous)
    needs = {
        "credentials": has_credentials or settings.tls.client_ca,
        "a cluster key": settings.cluster.key,
    }
    lacking = " and ".join(name for name, given in needs.items() if not given)
    if exposed and lacking and not network.insecure:
        raise StartupError(
            f"refusing to listen on {exposed[0]} without {lacking}: make two secrets with "
            "`murmur keygen`, set one as MURMUR_AUTH_TOKEN and the other as MURMUR_CLUSTER_KEY "
            "on every node, or pass --insecure"
        )
