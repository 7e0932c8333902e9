"""status."""

import time

import click

from syncd.cli.client import Result, call, current_home, wait_for_daemon
from syncd.cli.options import json_option
from syncd.cli.output import axes_text, counted, key_text, print_json, print_table, say


@click.command()
@click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="First wait until the daemon is up and indexed.",
)
@json_option
def status(wait: float | None, as_json: bool) -> None:
    """Show the node, its collections and its peers."""
    if wait is not None:
        deadline = time.monotonic() + wait
        wait_for_daemon(current_home(), wait)
        wait = min(deadline - time.monotonic(), 1e9)
    result = call("status", wait=wait)
    if as_json:
        print_json(result)
        return
    daemon = f"running on {result['listen']}" if result["running"] else "not running"
    say(f"node    {result['name']}")
    say(f"id      {result['id']}")
    say(f"home    {result['home']}")
    say(f"daemon  {daemon}")
    if result["config_error"]:
        say(f"config  not reloaded: {result['config_error']}")
    say()
    _print_collections(result["collections"])
    say()
    print_peers(result)


def print_peers(result: Result, ids: bool = False) -> None:
    if not result["peers"]:
        say("No peers yet: pair with `syncd invite` and `syncd join`.")
        return
    unlinked = "down" if result["running"] else None
    rows = [
        [
            each["name"],
            each["address"],
            "up" if each["linked"] else unlinked,
            ", ".join(each["collections"]) or None,
            each["id"] if ids else each["id"][:12],
        ]
        for each in result["peers"]
    ]
    print_table(["PEER", "ADDRESS", "LINK", "SHARES", "ID"], rows)
    for each in result["peers"]:
        if each["error"]:
            say(each["error"])


def _print_collections(collections: list[Result]) -> None:
    if not collections:
        say("No collections yet: attach one with `syncd add`.")
        return
    rows = [
        [
            each["name"],
            each["state"] if each["mode"] == "two-way" else f"{each['state']}, {each['mode']}",
            *(
                None if each[count] is None else f"{each[count]:,}"
                for count in ("records", "conflicts", "held")
            ),
            axes_text(each["axes"]) or None,
            max((peer["last_sync"] for peer in each["peers"] if peer["last_sync"]), default=None),
        ]
        for each in collections
    ]
    print_table(["COLLECTION", "STATE", "RECORDS", "CONFLICTS", "HELD", "AXIS", "LAST SYNC"], rows)
    for each in collections:
        lines = [each["message"], *each["problems"]]
        if each["unplaced"]:
            lines.append(
                f"{counted(each['unplaced'], 'record')} with no place on the axis, and so in no bounded range"
            )
        lines += [f"{key_text(held['key'])} is held: {held['reason']}" for held in each["held_records"]]
        lines += [
            f'differs from "{peer["peer"]}"; see `syncd diff`' for peer in each["peers"] if peer["differs"]
        ]
        lines += [peer["error"] for peer in each["peers"]]
        for line in dict.fromkeys(filter(None, lines)):
            say(f"{each['name']}: {line}")
