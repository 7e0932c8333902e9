"""locate."""

import click

from syncd.cli.client import call
from syncd.cli.output import counted, json_option, note, print_json, print_table


@click.command()
@click.argument("name")
@click.option("--peer", metavar="PEER", help="Default: every peer that it is shared with.")
@click.option("--from", "low", metavar="X", help="Inclusive. With no range: the collection's window.")
@click.option("--to", "high", metavar="Y", help="Exclusive.")
@click.option("--at", metavar="X", help="Only the records at this point.")
@json_option
def locate(
    name: str, peer: str | None, low: str | None, high: str | None, at: str | None, as_json: bool
) -> None:
    """Tell which peers may hold a range, offline ones too."""
    result = call("locate", name=name, peer=peer, at=at, **{"from": low, "to": high})
    if as_json:
        print_json(result)
        return
    rows = [[each, answer, _age(result["ages"][each])] for each, answer in result["peers"].items()]
    print_table(["PEER", "HOLDS", "AS OF"], rows)
    for each, error in result["errors"].items():
        note(f"{each} was not refreshed: {error}")


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "never heard from"
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)):
        if seconds >= 2 * length:
            return f"{counted(int(seconds // length), unit)} ago"
    return "now"
