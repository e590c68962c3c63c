"""The commands that move data in bulk."""

import signal
from pathlib import Path

import click

from murmurcache.remote import Remote, calls_a_node


@click.command("import", epilog="Example: murmur import redis://10.0.0.9:6379 --url 10.0.0.1:9080")
@click.argument("source", metavar="REDIS_URL")
@calls_a_node
def import_(source: str, remote: Remote) -> None:
    """Copy a live Redis into the cluster, with types and TTLs.

    It takes every database, or the one that the URL names: redis://host:6379/2. Use rediss:// for
    TLS. Give a password in $REDISCLI_AUTH or in the URL. Exits with 3 if some keys were left out.
    """
    from murmurcache.transfer.importing import import_redis

    import_redis(source, remote).conclude("Imported")


@click.command(epilog="Example: murmur backup cache.backup --url http://10.0.0.1:9080")
@click.argument("file", type=Path)
@calls_a_node
def backup(file: Path, remote: Remote) -> None:
    """Save all of a live cluster's data, blobs included, in one file.

    Each key is saved as it was at some moment during the backup. The file appears only when it is
    complete. Exits with 3 if some keys were left out.
    """
    from murmurcache.transfer.saving import save

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # To clear away a partial file.
    save(file, remote).conclude("Saved")


@click.command(epilog="Example: murmur restore cache.backup --url http://10.0.0.1:9080")
@click.argument("file", type=Path)
@calls_a_node
@click.option("--check", is_flag=True, help="Only check the file; no cluster is needed.")
def restore(file: Path, remote: Remote, check: bool) -> None:
    """Load a backup into a cluster of any size.

    The whole file is checked before anything is written. Its keys replace those of the same name,
    and other keys stay. Exits with 3 if some keys did not fit.
    """
    from murmurcache.transfer.checking import checked
    from murmurcache.transfer.restoring import restore_from

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # To leave no half of a collection.
    with checked(file) as archive:
        click.echo(archive.description)
        if not check:
            restore_from(archive, remote).conclude("Restored")


COMMANDS = (backup, restore, import_)
