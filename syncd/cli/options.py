"""The options that several commands take."""

import re
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
peer_option = click.option("--peer", metavar="PEER", help="Default: every peer that it is shared with.")


class KeyedCommand(click.Command):
    """Lets a key or a value start with a dash, as in -5 or "- milk". A mistyped option is still an error."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        valued = [each.opts[0] for each in self.params if isinstance(each, click.Option) and not each.is_flag]
        options: list[str] = []
        words: list[str] = []
        rest = iter(args)
        for word in rest:
            if word == "--":
                words += rest
            elif word in valued:
                if (value := next(rest, None)) is None:
                    return super().parse_args(ctx, [*options, word])  # click says what is missing
                options += word, value
            elif re.fullmatch(r"-h|--[a-zA-Z][\w-]*(=.*)?", word):
                options.append(word)
            else:
                words.append(word)
        return super().parse_args(ctx, [*options, "--", *words])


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
