"""add, remove, pause, resume, verify and gc."""

from collections.abc import Callable
from typing import Any

import click

from syncd.cli.client import call
from syncd.cli.options import comma_list, json_option
from syncd.cli.output import axes_text, counted, note, print_json, report, say
from syncd.daemon.whereabouts import absolute

_SOURCES: dict[str, Callable[[str], str]] = {
    "sqlite": absolute,
    "postgres": str,
    "calendar": absolute,
    "records": str,
}


@click.command()
@click.argument("name")
@click.option("--calendar", metavar="PATH", help="A folder of .ics files, or one .ics file.")
@click.option("--sqlite", metavar="PATH", help="An SQLite database.")
@click.option("--postgres", metavar="DSN", help="A PostgreSQL database.")
@click.option("--records", flag_value="own", default=None, help="Keep the records in syncd's own store.")
@click.option("--table", help="Default: every table, as NAME.TABLE.")
@click.option(
    "--axis",
    "axes",
    multiple=True,
    metavar="COLUMN[:TYPE]",
    help="What ranges select by: int, float, time or text. START..END makes spans. "
    "Repeat it for boxes and polygons. Default: the key.",
)
@click.option(
    "--key",
    metavar="COLUMNS",
    callback=comma_list,
    help="The columns that identify a row. Default: the primary key.",
)
@click.option(
    "--columns", metavar="COLUMNS", callback=comma_list, help="Share only these, beside the key and the axis."
)
@click.option(
    "--no-triggers", "triggers", flag_value=False, default=True, help="Install nothing; rescan instead."
)
@click.option("--category", metavar="COLUMN", help="What `stats` groups by. For a calendar: categories.")
@click.option("--weight", metavar="COLUMN", help="What `stats` sums for a category. Default: 1 a record.")
@click.option("--shard", metavar="I/N", help="Only slice I of N of a PostgreSQL table.")
@click.option("--mode", metavar="MODE", help="two-way (the default), send-only, receive-only or audit.")
@click.option("--from", "low", metavar="X", help="Where the window of background sync begins.")
@click.option("--to", "high", metavar="Y", help="Where it ends, exclusive.")
@click.option("--box", multiple=True, metavar="AXIS=LO..HI", help="The window on one axis. Repeatable.")
@click.option("--polygon", metavar='"X,Y X,Y X,Y"', help="A convex window on the first two axes.")
@click.option("--every", metavar="DURATION|manual", help="How often to check the window. Default: 30s.")
@click.option("--peer", "peers", multiple=True, metavar="PEER", help="Share it with this peer. Repeatable.")
@json_option
def add(name: str, as_json: bool, **options: Any) -> None:
    """Attach a source as the collection NAME, and index it."""
    sources = {kind: location for kind in _SOURCES if (location := options.pop(kind)) is not None}
    if len(sources) != 1:
        raise click.UsageError(f"Say where the data is, with one of --{', --'.join(_SOURCES)}.")
    ((kind, location),) = sources.items()
    result = call("add", name=name, kind=kind, location=_SOURCES[kind](location), **options)
    warnings = [warning for each in [*result["collections"], result] for warning in each["warnings"]]
    for warning in dict.fromkeys(warnings):
        note(f"warning: {warning}")
    if as_json:
        print_json(result)
        return
    for each in result["collections"]:
        shared = f", shared with {', '.join(each['peers'])}" if each["peers"] else ""
        say(
            f"Added {each['name']}: {counted(each['records'], 'record')} along {axes_text(each['axes'])}{shared}."
        )
    for peer in result["unshared"]:
        note(f'To share it with "{peer}": syncd peer add {peer} --share {name}')


@click.command()
@click.argument("name")
@json_option
def remove(name: str, as_json: bool) -> None:
    """Detach a source, and leave its data."""
    result = call("remove", name=name)
    for warning in result["warnings"]:
        note(f"warning: {warning}")
    report(result, as_json, f"Removed {', '.join(result['removed'])}. The data is as it was.")


@click.command()
@click.argument("name")
@json_option
def pause(name: str, as_json: bool) -> None:
    """Stop syncing a collection."""
    result = call("pause", name=name)
    report(result, as_json, f"Paused {', '.join(result['paused'])}.")


@click.command()
@click.argument("name")
@click.option("--refill", is_flag=True, help="The source lost data: fetch it from peers again.")
@click.option("--accept", is_flag=True, help="The change is intended: pass it on to peers.")
@json_option
def resume(name: str, refill: bool, accept: bool, as_json: bool) -> None:
    """Start a paused collection again."""
    if refill and accept:
        raise click.UsageError("Choose one of --refill and --accept.")
    result = call("resume", name=name, remedy="refill" if refill else "accept" if accept else None)
    changed = counted(result["changed"], "record")
    then = ""
    if refill and result["changed"]:
        then = f" The next sync fetches up to {changed}; for any outside the window, give it --from and --to."
    elif accept and result["changed"]:
        then = f" Peers will follow the change to {changed}."
    report(result, as_json, f"Resumed {', '.join(result['resumed'])}.{then}")


@click.command()
@click.argument("name")
@json_option
def verify(name: str, as_json: bool) -> None:
    """Re-read the source, and repair the state."""
    result = call("verify", name=name)
    report(
        result,
        as_json,
        f"Read {counted(result['records'], 'record')}; {result['repaired']:,} had changed unnoticed.",
    )


@click.command()
@click.argument("name", required=False)
@click.option("--older-than", metavar="DURATION", help="Default: each collection's `history`, 30d.")
@json_option
def gc(name: str | None, older_than: str | None, as_json: bool) -> None:
    """Drop old history, and the old tombstones that no node needs."""
    result = call("gc", name=name, older_than=older_than)
    if as_json:
        print_json(result)
        return
    for each in result["collections"]:
        dropped = f"{counted(each['history'], 'old value')} and {counted(each['tombstones'], 'tombstone')}"
        kept = f" Kept {counted(each['kept'], 'tombstone')}: {each['reason']}" if each["reason"] else ""
        say(f"{each['name']}: dropped {dropped}.{kept}")
