"""The commands that move data in bulk."""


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


COMMANDS = (import_,)
