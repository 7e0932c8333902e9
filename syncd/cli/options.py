"""The options that several commands take."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
peer_option = click.option("--peer", metavar="PEER", help="Default: every peer that it is shared with.")


def _together(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


bound_options = _together(
    click.option("--from", "low", metavar="X", help="Inclusive. With no range: the collection's window."),
    click.option("--to", "high", metavar="Y", help="Exclusive."),
    click.option("--at", metavar="X", help="Only the records at this point."),
)
range_options = _together(
    bound_options,
    click.option("--box", multiple=True, metavar="AXIS=LO..HI", help="Bounds on one axis. Repeatable."),
    click.option("--polygon", metavar='"X,Y X,Y X,Y"', help="Convex, on the first two axes."),
    json_option,
)


def comma_list(_context: click.Context, _option: click.Parameter, text: str | None) -> list[str] | None:
    """The callback of an option that names columns."""
    return None if text is None else [part.strip() for part in text.split(",")]
