"""Commands that act on a running cluster."""

import time
from urllib.parse import quote

import click

from murmurcache.remote import Remote, Unreachable, calls_a_node

POLL_S = 0.2
RECOVERY_S = 30
STATUS = "/api/cluster/status"


@click.command(epilog="Example: murmur drain --url http://10.0.0.4:9080")
@calls_a_node
@click.option("--no-wait", is_flag=True, help="Return once the drain has begun.")
def drain(remote: Remote, no_wait: bool) -> None:
    """Have a node hand over all its data, leave the cluster and exit."""
    name = remote.post("/dist/drain")["node"]
    click.echo(f"{name} is draining.")
    if no_wait:
        return
    status = remote.get(STATUS)
    held = status["partitions"]["held"]
    with click.progressbar(length=held, label="Partitions handed over") as bar:
        while not status["has_left"]:
            time.sleep(POLL_S)
            try:
                status = remote.get(STATUS)
            except Unreachable:
                raise click.ClickException(
                    f"{name} stopped answering; if it was not done, it goes on when it is started"
                ) from None
            bar.update(held - status["partitions"]["held"] - bar.pos)
    click.echo(f"{name} has handed everything over and left the cluster.")


@click.command(epilog="Example: murmur remove node-3 --url http://10.0.0.1:9080")
@click.argument("node_id")
@calls_a_node
def remove(node_id: str, remote: Remote) -> None:
    """Forget a dead node, so that its copies are rebuilt on the others."""
    remote.post(f"/dist/remove/{quote(node_id, safe='')}")
    click.echo(f"{node_id} is off the roster; its copies are being rebuilt.")


@click.command(epilog="Example: murmur recover --accept-loss --url http://10.0.0.1:9080")
@calls_a_node
@click.option("--accept-loss", is_flag=True, help="Confirm that acknowledged writes may be lost.")
def recover(remote: Remote, accept_loss: bool) -> None:
    """In quorum mode, restart partitions that have lost their majority from their best copy.

    Start every node that still has a disk first: nodes out of reach are taken off the roster.
    """
    if not accept_loss:
        raise click.UsageError("this may lose acknowledged writes; confirm with --accept-loss")
    begun = remote.post("/dist/recover", accept_loss=True)
    for name in begun["removed"]:
        click.echo(f"{name} is out of reach, and is taken off the roster.")
    ends_s = time.monotonic() + RECOVERY_S
    while down := remote.get(STATUS)["partitions"]["leaderless"]:
        if time.monotonic() > ends_s:
            raise click.ClickException(f"{down} partitions still have no primary; try again")
        time.sleep(POLL_S)
    click.echo(f"{begun['partitions']} partitions were recovered; every partition has a primary.")
