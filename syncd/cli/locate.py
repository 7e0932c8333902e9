"""locate."""

import click

from syncd.cli.client import call
from syncd.cli.options import bound_options, json_option, peer_option
from syncd.cli.output import counted, note, print_json, print_table


@click.command()
@click.argument("name")
@peer_option
@bound_options
@json_option
def locate(as_json: bool, **arguments: object) -> None:
    """Tell which peers may hold a range, offline ones too."""
    result = call("locate", **arguments)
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
