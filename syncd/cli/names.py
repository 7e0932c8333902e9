"""Shell completion of paths, and of the names in the config."""

from collections.abc import Callable

import click

from syncd.errors import SyncdError


def complete_names(command: click.Command, parent: str | None) -> None:
    """Gives every parameter that takes a collection, a peer or a path its completion."""
    for parameter in command.params:
        if parameter.name in ("peer", "peers") or (parent, parameter.name) == ("peer", "name"):
            parameter.shell_complete = _completer("peers")  # type: ignore[method-assign,assignment]
        elif parameter.name in ("name", "collections", "share") and command.name not in ("add", "init"):
            parameter.shell_complete = _completer("collections")  # type: ignore[method-assign,assignment]
        elif parameter.name in ("sqlite", "calendar", "output", "home"):
            parameter.shell_complete = _complete_path  # type: ignore[method-assign,assignment]


def _complete_path(_: click.Context, incomplete: str) -> object:
    from click.shell_completion import CompletionItem

    return [CompletionItem(incomplete, type="file")]


def _completer(section: str) -> Callable[[click.Context, str], object]:
    def complete(ctx: click.Context, incomplete: str) -> object:
        from click.shell_completion import CompletionItem

        from syncd.daemon.config_file import load_config
        from syncd.daemon.home import Home

        try:
            names = getattr(load_config(Home.find(ctx.find_root().params.get("home")).config), section)
        except SyncdError:
            return []
        return [CompletionItem(name) for name in names if name.startswith(incomplete)]

    return complete
