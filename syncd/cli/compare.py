"""estimate, diff and sync."""

from collections.abc import Callable

import click

from syncd.cli.client import Result, call
from syncd.cli.options import peer_option, range_options
from syncd.cli.output import (
    DIFFERENT,
    FAILED,
    HELD,
    brief,
    cell_text,
    counted,
    key_text,
    note,
    print_json,
    print_table,
    say,
    size,
)


@click.command()
@click.argument("name")
@click.option("--alpha", type=float, help="Tversky weight of what only this node has. Default: 0.5.")
@click.option("--beta", type=float, help="Tversky weight of what only the peer has. Default: 0.5.")
@click.option("--by-bucket", type=int, metavar="N", help="Also chart where it differs, in up to 200 buckets.")
@click.option("--over", type=click.IntRange(min=0), metavar="N", help="Exit 1 if the estimate is above N.")
@peer_option
@range_options
def estimate(over: int | None, as_json: bool, **arguments: object) -> int:
    """Tell about how much differs, without listing it."""

    def show(each: Result) -> None:
        if not each["estimate"]:
            say(f"{_title(each)}: equal. {cost(each)}")
            return
        say(
            f"{_title(each)}: about {counted(each['estimate'], 'difference')} (a changed record is two) between "
            f"{each['local_count']:,} here and {each['peer_count']:,} there; Jaccard distance {each['jaccard']:.2g}."
        )
        if each["axis"]:
            from syncd.cli.drift import print_drift

            print_drift(each)

    result = call("estimate", **arguments)
    if over is not None:
        result["over"] = result["estimate"] > over
    return _report(result, as_json, show) or DIFFERENT * result.get("over", False)


@click.command()
@click.argument("name")
@click.option("--max", type=click.IntRange(0), metavar="M", help="List nothing if more records differ.")
@click.option("--values", is_flag=True, help="Also show the fields that differ, side by side.")
@peer_option
@range_options
def diff(as_json: bool, **arguments: object) -> int:
    """List the records that differ. Changes nothing; exits 1 if any do."""

    def show(each: Result) -> None:
        if each["too_many"]:
            say(
                f"{_title(each)}: more than {arguments['max']} records differ (estimate: {each['estimate']:,})."
            )
            return
        details = {repr(detail["key"]): detail for detail in each["details"]}
        for field, label in (
            ("only_local", "only here "),
            ("only_peer", "only there"),
            ("changed", "changed   "),
        ):
            for key in each[field]:
                _show_record(label, key, details.get(repr(key)))
        ours, theirs, changed = (len(each[field]) for field in ("only_local", "only_peer", "changed"))
        counts = (
            f"{ours:,} only here, {theirs:,} only there, {changed:,} changed"
            if ours or theirs or changed
            else "no difference"
        )
        say(f"{_title(each)}: {counts}{_held(each)}. {cost(each)}")

    result = call("diff", **arguments)
    differs = any(result[field] for field in ("only_local", "only_peer", "changed", "too_many", "held"))
    return _report(result, as_json, show) or DIFFERENT * differs


@click.command()
@click.argument("name", required=False)
@click.option("--push", is_flag=True, help="Only send.")
@click.option("--pull", is_flag=True, help="Only receive.")
@click.option("--mirror", is_flag=True, help="Make the receiving side exactly the other, deletions included.")
@click.option("--dry-run", is_flag=True, help="Count what would move, and change nothing.")
@peer_option
@range_options
def sync(push: bool, pull: bool, as_json: bool, **arguments: object) -> int:
    """Make a range equal on both sides. Without NAME, in every collection."""
    if push and pull:
        raise click.UsageError("Choose one of --push and --pull, or neither to sync both ways.")

    def show(each: Result) -> None:
        words = "would send {:,} and receive {:,}" if arguments["dry_run"] else "sent {:,}, received {:,}"
        deleted = f" ({counted(each['deleted'], 'deletion')})" if each["deleted"] else ""
        conflicts = (
            f", {each['conflicts']:,} in conflict (see `syncd conflicts`)" if each["conflicts"] else ""
        )
        moved = words.format(each["sent"], each["received"])
        say(f"{_title(each)}: {moved}{deleted}{conflicts}{_held(each)}. {cost(each)}")

    result = call("sync", direction="push" if push else "pull" if pull else None, **arguments)
    return _report(result, as_json, show) or HELD * bool(result["held"] and not arguments["dry_run"])


def cost(each: Result) -> str:
    moving = f" and {size(each['record_bytes'])} of records" if each["record_bytes"] else ""
    return f"{counted(each['round_trips'], 'round trip')}, {size(each['sketch_bytes'])} of sketches{moving}."


def _report(result: Result, as_json: bool, show: Callable[[Result], None]) -> int:
    if as_json:
        print_json(result)
    for each in result["results"] or [result]:
        if each["error"]:
            note(f"syncd: {each['error']}")
        elif not as_json:
            show(each)
    return FAILED * bool(result["error"])


def _show_record(how: str, key: object, detail: Result | None) -> None:
    here, there = ((detail or {}).get(side) or {} for side in ("local", "peer"))
    labels = " here; ".join(dict.fromkeys(filter(None, (here.get("label"), there.get("label")))))
    say(f"{how}  {labels}  ({key_text(key)})" if labels else f"{how}  {key_text(key)}")
    ours, theirs = here.get("value"), there.get("value")
    if ours and theirs:
        fields = [field for field in ours | theirs if repr(ours.get(field)) != repr(theirs.get(field))]
        rows = [["", field, cell_text(ours.get(field)), cell_text(theirs.get(field))] for field in fields]
        print_table([" " * len(how), "", "HERE", "THERE"], rows)
    elif value := ours or theirs:
        say(f"{' ' * len(how)}  {brief(value)}")


def _title(each: Result) -> str:
    return f"{each['collection']} with {each['peer']}"


def _held(each: Result) -> str:
    return f", {each['held']:,} held (see `syncd status` on both nodes)" if each["held"] else ""
