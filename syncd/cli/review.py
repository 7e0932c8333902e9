"""conflicts, resolve, history and restore."""

import click

from syncd.cli.client import call
from syncd.cli.options import KeyedCommand, json_option
from syncd.cli.output import (
    brief,
    counted,
    key_text,
    note,
    print_json,
    print_table,
    report,
    say,
)

_LIMIT = click.IntRange(1)


@click.command(cls=KeyedCommand)
@click.argument("name")
@click.argument("key", required=False)
@click.option("--limit", type=_LIMIT, metavar="N", help="How many to show. Default: all.")
@json_option
def conflicts(name: str, key: str | None, limit: int | None, as_json: bool) -> None:
    """List the records that were changed on several nodes at once."""
    result = call("conflicts", name=name, key=key, limit=limit)
    if as_json:
        print_json(result)
        return
    for conflict in result["conflicts"]:
        say(f"{conflict['collection']}  {key_text(conflict['key'])}  (tag {conflict['tag']})")
        values = [each["value"] for each in conflict["revisions"] if each["value"]]
        differing = {
            field
            for value in values
            for field in value
            if any(value[field] != other.get(field) for other in values)
        }
        for each in conflict["revisions"]:
            value = {
                field: cell
                for field, cell in (each["value"] or {}).items()
                if field in differing or not differing
            }
            missing = "deleted" if each["deleted"] else "cannot be read just now"
            what = "  ".join(filter(None, (each["label"], brief(value)))) or missing
            role = "current" if each["number"] == 1 else "other  "
            say(f"  {each['number']}  {role}  {each['changed'] or 'as first attached   '}  {what}")
    if more := result["total"] - len(result["conflicts"]):
        say(f"And {more:,} more.")
    if result["conflicts"]:
        note("Choose with `syncd resolve NAME KEY --keep NUMBER`. --json shows whole records.")
    else:
        say("No conflicts." if key is None else f"{key} is not in conflict.")


@click.command(cls=KeyedCommand)
@click.argument("name")
@click.argument("key", required=False)
@click.option("--keep", type=int, metavar="NUMBER", help="The revision to keep. Default: 1, the current one.")
@click.option("--tag", metavar="TAG", help="Do nothing unless the conflict still has this tag.")
@click.option("--all", is_flag=True, help="Keep the current revision of every conflict.")
@json_option
def resolve(as_json: bool, **arguments: object) -> None:
    """End a conflict. The revisions that are not kept go to the history."""
    result = call("resolve", **arguments)
    report(result, as_json, f"Resolved {counted(result['resolved'], 'conflict')}.")


@click.command(cls=KeyedCommand)
@click.argument("name")
@click.argument("key", required=False)
@click.option("--limit", type=_LIMIT, metavar="N", help="How many to show, newest first. Default: 100.")
@json_option
def history(name: str, key: str | None, limit: int | None, as_json: bool) -> None:
    """List the values that sync overwrote or deleted here."""
    result = call("history", name=name, key=key, limit=limit)
    if as_json:
        print_json(result)
    elif result["history"]:
        several = any(each["collection"] != name for each in result["history"])
        rows = [
            [
                *[each["collection"]] * several,
                each["id"],
                each["at"],
                each["cause"],
                each["peer"],
                key_text(each["key"]),
                each["label"] or brief(each["value"]),
            ]
            for each in result["history"]
        ]
        print_table([*["COLLECTION"] * several, "ID", "WHEN", "WAS", "BY", "KEY", "VALUE"], rows)
        note("Bring one back with `syncd restore NAME ID`.")
    else:
        say("The history is empty." if key is None else f"The history has nothing for {key}.")


@click.command()
@click.argument("name")
@click.argument("number", metavar="ID", type=int)
@json_option
def restore(name: str, number: int, as_json: bool) -> None:
    """Write a value from the history back, as a new edit."""
    result = call("restore", name=name, id=number)
    report(
        result, as_json, f"Restored {key_text(result['key'])}: {result['label'] or brief(result['value'])}"
    )
