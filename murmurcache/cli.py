"""The `murmur` command. Each subcommand imports what only it needs, so that all start quickly."""

import logging
import os
import re
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from murmurcache import operate
from murmurcache.status import status
from murmurcache.transfer import commands as transfer
from node.errors import StartupError
from node.version import VERSION

if TYPE_CHECKING:
    from node.settings.sources import Loaded

Command = Callable[..., None]

_CREDENTIALS = re.compile(r"(?<=://).*@")  # Click repeats arguments in its errors.

# Each flag of `murmur serve`: what it takes, the setting that it gives, and its help.
SERVE_FLAGS = {
    "--node-id": ("ID", "node.id", "This node's name, unique in its cluster. [node-1]"),
    "--data-dir": ("DIR", "node.data_dir", "Where the log and snapshots go. [murmur-data]"),
    "--zone": ("NAME", "node.zone", "Copies go to different zones where they can."),
    "--bind": ("IP", "network.bind_addr", "The address to listen on. [127.0.0.1]"),
    "--advertise": ("HOST", "network.advertise_addr", "The address that peers should call."),
    "--resp-port": ("PORT", "network.resp_port", "The Redis protocol's port. [8080]"),
    "--http-port": ("PORT", "network.http_port", "The HTTP port. [9080]"),
    "--gossip-port": ("PORT", "network.gossip_port", "The port for gossip and peers. [7946]"),
    "--cluster-port": ("PORT", "network.cluster_port", "A port for Redis Cluster's clients."),
    "--verdant-port": ("PORT", "verdant.port", "A port for verdant's API."),
    "--proxy-port": ("PORT", "proxy.server.port", "A port for the caching proxy."),
    "--origin": ("URL", "proxy.server.origin", "The site that the proxy stands in front of."),
    "--seeds": ("HOST:PORT,...", "cluster.seeds", "Gossip addresses of some other nodes."),
    "--replication-factor": ("N", "cluster.replication_factor", "Copies of each key. [3]"),
    "--consistency": ("eventual|quorum", "cluster.consistency_level", "The mode. [eventual]"),
    "--expect": ("N", "cluster.expect", "How many nodes found the cluster."),
    "--max-memory": ("SIZE", "cache.max_memory", "The cap on this node's data, or 50%. [1GB]"),
    "--max-disk": ("SIZE", "blobs.max_size", "The cap on this node's blobs. [10GB]"),
    "--eviction-policy": (
        "NAME",
        "cache.eviction_policy",
        "s3fifo, lru, lfu, fifo, ttl or noeviction.",
    ),
    "--fsync": ("always|everysec|no", "persistence.sync_policy", "When to fsync. [everysec]"),
    "--auth-file": ("FILE", "auth.file", "Tokens, users and certificate names, in YAML."),
    "--tls-cert": ("FILE", "tls.cert", "A PEM certificate; RESP and HTTP then speak TLS."),
    "--tls-key": ("FILE", "tls.key", "Its private key."),
    "--tls-client-ca": ("FILE", "tls.client_ca", "Demand client certificates signed by this."),
    "--insecure": ("", "network.insecure", "Listen beyond loopback without any secrets."),
    "--log-level": ("LEVEL", "logging.level", "debug, info, warning or error. [info]"),
    "--log-format": ("text|json", "logging.format", "How log lines look. [text]"),
}

config_option = click.option("--config", type=Path, metavar="FILE", help="A YAML settings file.")


def flag_options(*flags: str) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            metavar, _, description = SERVE_FLAGS[flag]
            switch: dict[str, Any] = {} if metavar else {"is_flag": True, "default": None}
            command = click.option(flag, metavar=metavar, help=description, **switch)(command)
        return command

    return decorate


def load_settings(config: Path | None, given: dict[str, Any]) -> "Loaded":
    from node.settings import sources

    flags = {"--" + name.replace("_", "-"): v for name, v in given.items() if v is not None}
    layer = [(SERVE_FLAGS[flag][1], value, flag) for flag, value in flags.items()]
    return sources.load(config, os.environ, layer)


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Example: murmur serve",
)
@click.version_option(VERSION, prog_name="murmur")
def murmur() -> None:
    """A replicated cache that speaks Redis and HTTP."""


@murmur.command(epilog="Example: murmur serve --max-memory 4GB --data-dir /var/lib/murmur")
@config_option
@flag_options(*SERVE_FLAGS)
def serve(config: Path | None, **flags: Any) -> None:
    """Run a node."""
    loaded = load_settings(config, flags)
    import trio

    from murmurcache import logs, server

    logs.configure(loaded.settings)
    for warning in loaded.warnings:
        logging.warning("%s", warning)
    trio.run(server.serve, loaded.settings, lambda: load_settings(config, flags).settings)


@murmur.command(epilog="Example: export MURMUR_CLUSTER_KEY=$(murmur keygen)")
def keygen() -> None:
    """Print a random secret, fit for a token or a cluster key."""
    click.echo(secrets.token_hex(32))


@murmur.group(epilog="Example: murmur config validate murmur.yaml")
def config() -> None:
    """Work with settings."""


@config.command(epilog="Example: murmur config validate murmur.yaml")
@click.argument("file", type=Path, required=False)
@config_option
@click.option("--show", is_flag=True, help="Print the settings that result, secrets hidden.")
def validate(file: Path | None, config: Path | None, show: bool) -> None:
    """Check a settings file together with the MURMUR_* variables."""
    from node.identity.security import load_security

    loaded = load_settings(file or config, {})
    load_security(loaded.settings)
    for warning in loaded.warnings:
        click.echo(f"warning: {warning}", err=True)
    click.echo(loaded.settings.model_dump_json(indent=2) if show else "The settings are valid.")


@murmur.group(epilog="Example: murmur log check murmur-data")
def log() -> None:
    """Work with the data folder of a stopped node."""


@log.command(epilog="Example: murmur log check --repair --data-dir murmur-data")
@click.argument("folder", type=Path, required=False)
@config_option
@flag_options("--data-dir")
@click.option("--repair", is_flag=True, help="Keep every whole batch, and the original beside it.")
def check(folder: Path | None, config: Path | None, repair: bool, **flags: Any) -> None:
    """Check the log and the snapshot. Exits with 1 if they are damaged and not repaired."""
    from node.log import recovery
    from node.log.folder import Folder

    path = folder or load_settings(config, flags).settings.node.data_dir
    if not path.is_dir():
        raise StartupError(f"there is no data folder at {path}")
    with Folder(path) as locked:
        findings = recovery.check(locked)
        for finding in findings:
            name, tail = finding.path.name, finding.torn_tail
            click.echo(f"{name}: {finding.batches} whole batches")
            if tail is not None:
                click.echo(f"{name} has a torn tail at offset {tail.offset}; a start drops it")
            for damage in finding.damage:
                click.echo(f"{name} {damage}")
            if finding.damage and repair:
                kept = recovery.salvage(locked, finding.path)
                click.echo(f"{name} is repaired" + (f"; the original is {kept}" if kept else ""))
    if not findings:
        click.echo(f"{path} holds no data")
    if not repair and any(finding.damage for finding in findings):
        raise StartupError("the data is damaged; add --repair to salvage the rest")


for command in (status, operate.drain, operate.remove, operate.recover, *transfer.COMMANDS):
    murmur.add_command(command)


def main() -> None:
    try:
        sys.exit(murmur.main(prog_name="murmur", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        click.echo("murmur: " + _CREDENTIALS.sub("...@", error.format_message()), err=True)
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(130)
    except StartupError as error:
        sys.exit(f"murmur: {error}")
