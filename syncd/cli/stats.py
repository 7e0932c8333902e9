"""stats."""

import click

from syncd.cli.client import Result, call
from syncd.cli.compare import cost
from syncd.cli.options import range_options
from syncd.cli.output import counted, key_text, note, print_json, print_table, say


@click.command()
@click.argument("name")
@click.option(
    "--heavy", type=float, default=0.1, metavar="SHARE", help="List categories with this share. Default: 0.1."
)
@click.option("--drift", is_flag=True, help="Tell which categories the difference from a peer lies in.")
@click.option(
    "--peer", metavar="PEER", help="Ask about its copy. With --drift: the peer, if there are several."
)
@range_options
def stats(as_json: bool, **arguments: object) -> None:
    """Count a range's records and categories.

    It counts this node's copy, unless you give --peer or --drift.
    """
    result = call("stats", **arguments)
    for warning in result["warnings"]:
        note(f"warning: {warning}")
    if as_json:
        print_json(result)
    elif arguments["drift"]:
        _show_drift(result)
    elif result["category"] is None:
        say(f"{counted(result['count'], 'record')}.")
    else:
        _show_summary(result)


def _show_summary(result: Result) -> None:
    values = counted(result["distinct"], "distinct value")
    say(
        f"{counted(result['count'], 'record')}, with about {values} of {result['category']} "
        f"(±{result['distinct_error']:.0%})."
    )
    if not result["heavy"]:
        say("No category has that large a share; try a smaller --heavy.")
        return
    total = result["total_weight"]
    rows = [[_name(e), f"{e['weight']:,}", f"{e['weight'] / (total or 1):.1%}"] for e in result["heavy"]]
    print_table(["CATEGORY", "WEIGHT", "SHARE"], rows)
    say(f"Each weight is at most {result['weight_error']:,} too high, out of {total:,} in all.")


def _show_drift(result: Result) -> None:
    if not result["estimate"]:
        say(f"Equal with {result['peer']}. {cost(result)}")
        return
    differences = counted(result["estimate"], "difference")
    say(f"About {differences} from {result['peer']} (a changed record is two). {cost(result)}")
    if result["drift"]:
        rows = [[_name(each), f"{each['estimate']:,}", f"{each['share']:.0%}"] for each in result["drift"]]
        print_table(["CATEGORY", "DIFFERENCES", "SHARE"], rows)
    else:
        say("No category has that large a share; try a smaller --heavy.")


def _name(each: Result) -> str | None:
    return None if each["category"] is None else key_text(each["category"])
