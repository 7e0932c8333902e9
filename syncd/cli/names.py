"""Shell completion of the names in the config."""

from collections.abc import Callable

import click

from syncd.daemon.home import Home
from syncd.errors import SyncdError


def complete_names(group: click.Group) -> None:
    """Gives every parameter that takes a collection or a peer its completion."""
    for command in group.commands.values():
        if isinstance(command, click.Group):
            complete_names(command)
        for parameter in command.params:
            if parameter.name in ("peer", "peers") or (group.name, parameter.name) == ("peer", "name"):
                parameter.shell_complete = _completer("peers")  # type: ignore[method-assign,assignment]
            elif parameter.name in ("name", "collections", "share") and command.name not in ("add", "init"):
                parameter.shell_complete = _completer("collections")  # type: ignore[method-assign,assignment]


def _completer(section: str) -> Callable[[click.Context, str], object]:
    def complete(ctx: click.Context, incomplete: str) -> object:
        from click.shell_completion import CompletionItem

        from syncd.daemon.config_file import load_config

        try:
            names = getattr(load_config(Home.find(ctx.find_root().params.get("home")).config), section)
        except SyncdError:
            return []
        return [CompletionItem(name) for name in names if name.startswith(incomplete)]

    return complete
