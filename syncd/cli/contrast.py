"""compare."""

from typing import Any

import click

from syncd.cli.client import call
from syncd.cli.options import comma_list, range_options
from syncd.cli.output import DIFFERENT, cell_text, counted, print_json, print_table, say

_FIELDS = {"low": "from", "high": "to", "at": "at", "box": "box", "polygon": "polygon"}


@click.command()
@click.argument("name")
@click.argument("other", required=False)
@click.option(
    "--columns", required=True, metavar="COLUMNS", callback=comma_list, help="What to compare rows by."
)
@click.option(
    "--other-columns",
    metavar="COLUMNS",
    callback=comma_list,
    help="Their names on the right side, if they differ.",
)
@click.option("--peer", metavar="PEER", help="Where the right side is. Default: on this node.")
@range_options
@click.option("--other-from", "other_low", metavar="X", help="The right side's range. Default: the left's.")
@click.option("--other-to", "other_high", metavar="Y", help="Like --to, for the right side.")
@click.option("--other-at", metavar="X", help="Like --at, for the right side.")
@click.option("--other-box", multiple=True, metavar="AXIS=LO..HI", help="Like --box, for the right side.")
@click.option("--other-polygon", metavar='"X,Y X,Y X,Y"', help="Like --polygon, for the right side.")
@click.option("--max", "limit", type=click.IntRange(0), metavar="M", help="List nothing if more differ.")
def compare(
    name: str, other: str | None, peer: str | None, limit: int | None, as_json: bool, **options: Any
) -> int:
    """Compare two ranges by chosen columns.

    It lists the rows that one side has more often, and exits 1 if there are any.
    The left side is NAME here. The right side is OTHER, by default NAME again, here or on --peer.
    """
    left, right = (
        {field: options[prefix + option] for option, field in _FIELDS.items() if options.get(prefix + option)}
        for prefix in ("", "other_")
    )
    columns, theirs = options["columns"], options["other_columns"]
    sides = {
        "left": {"name": name, **left},
        "right": {"name": other or name, "peer": peer, **(right or left)},
    }
    result = call("compare", **sides, columns=columns, right_columns=theirs, max=limit)
    if as_json:
        print_json(result)
    elif result["differences"] and not result["too_many"]:
        rows = [
            [side, f"{each['count']:,}", *map(cell_text, each["values"].values())]
            for side in ("left", "right")
            for each in result[f"only_{side}"]
        ]
        print_table(["MORE IN", "TIMES", *dict.fromkeys(columns)], rows)
    else:
        say(f"{counted(result['differences'], 'difference')}{', too many to list' * result['too_many']}.")
    return DIFFERENT * bool(result["differences"])
