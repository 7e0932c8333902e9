"""invite, join and peer."""

import click

from syncd.cli.client import call
from syncd.cli.options import json_option
from syncd.cli.output import note, print_json, report, say
from syncd.cli.status import print_peers


@click.command()
@click.argument("collections", nargs=-1, metavar="[COLLECTION]...")
@click.option("--address", "addresses", multiple=True, metavar="HOST:PORT", help="Where to reach this node.")
@click.option("--expires", metavar="DURATION", help="How long the token lasts. Default: 24h.")
@json_option
def invite(
    collections: tuple[str, ...], addresses: tuple[str, ...], expires: str | None, as_json: bool
) -> None:
    """Print a single-use token for `syncd join`.

    It shares the named collections, by default all.
    """
    result = call("invite", collections=collections, addresses=addresses, expires=expires)
    if as_json:
        print_json(result)
        return
    say(result["token"])
    shares = ", ".join(result["collections"]) or "no collection"
    note(f"Run `syncd join TOKEN` on the other node before {result['expires']}. It shares {shares}.")
    if not result["running"]:
        note("Start `syncd run` here first.")


@click.command()
@click.argument("token")
@json_option
def join(token: str, as_json: bool) -> None:
    """Pair with the node that made an invite."""
    result = call("join", token=token)
    if as_json:
        print_json(result)
        return
    shares = ", ".join(result["shared"]) or "no collection yet"
    say(f'Paired with "{result["peer"]}" at {result["address"]}, sharing {shares}.')
    if result["missing"]:
        say(f"It also offers {', '.join(result['missing'])}. Each is shared once you add it under that name.")
        say("Run `syncd add NAME` with --calendar, --sqlite, --postgres or --records, as on the other node.")
    if any("." in name for name in result["missing"]):
        say("For a database, `syncd add NAME` without --table adds every table as NAME.TABLE.")


@click.group()
def peer() -> None:
    """List, add or remove peers."""


@peer.command("list")
@json_option
def list_peers(as_json: bool) -> None:
    """Show the peers and their links."""
    result = call("peer-list")
    if as_json:
        print_json(result)
    else:
        print_peers(result, ids=True)


@peer.command()
@click.argument("name")
@click.option("--id", "node_id", metavar="ID", help="What `syncd init` prints on the peer.")
@click.option("--address", metavar="HOST:PORT", help="Leave it out for a peer that only dials in.")
@click.option("--share", multiple=True, metavar="COLLECTION", help="Share this collection. Repeatable.")
@json_option
def add(name: str, node_id: str | None, address: str | None, share: tuple[str, ...], as_json: bool) -> None:
    """Add a peer, or update one and share more with it."""
    result = call("peer-add", name=name, id=node_id, address=address, share=share)
    report(
        result,
        as_json,
        f'Saved peer "{name}", sharing {", ".join(result["collections"]) or "no collection yet"}.',
    )


@peer.command()
@click.argument("name")
@json_option
def remove(name: str, as_json: bool) -> None:
    """Cut a peer off and stop sharing with it."""
    result = call("peer-remove", name=name)
    report(result, as_json, f'Removed peer "{name}".')
