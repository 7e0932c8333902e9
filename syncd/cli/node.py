"""demo, init, run and completion."""

import click

from syncd.cli.client import current_home
from syncd.cli.options import json_option
from syncd.cli.output import note, report, say


@click.command()
def demo() -> None:
    """Watch two temporary nodes drift apart and sync."""
    from syncd.cli.demo import run_demo

    run_demo()


@click.command()
@click.option("--name", help="What peers call this node. Default: the host name.")
@click.option("--listen", metavar="HOST:PORT", help="Where peers reach it. Default: 0.0.0.0:7411.")
@json_option
def init(name: str | None, listen: str | None, as_json: bool) -> None:
    """Make the home and print the node's id."""
    from msgspec import to_builtins

    from syncd.daemon.setup import init_home

    home = current_home()
    made = init_home(home, name, listen)
    if made.created:
        note(f'Made node "{made.name}" in {made.home}.')
    elif name not in (None, made.name) or listen not in (None, made.listen):
        note(f'This is already node "{made.name}" on {made.listen}; to change that, edit {home.config}.')
    report(to_builtins(made), as_json, made.id)


@click.command()
@click.option("--log-format", type=click.Choice(["text", "json"]), default="text", help="Default: text.")
@click.option("--log-level", type=click.Choice(["info", "warning"]), default="info", help="Default: info.")
def run(log_format: str, log_level: str) -> None:
    """Run the daemon in the foreground. It reloads the config when that is edited, and on SIGHUP."""
    import asyncio

    from syncd.cli.logs import log_to_stderr
    from syncd.daemon.run import run_daemon

    log_to_stderr(log_format == "json", log_level)
    asyncio.run(run_daemon(current_home()))


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes commands and names in a shell."""
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer
    for line in completer(context.find_root().command, {}, "syncd", "_SYNCD_COMPLETE").source().splitlines():
        say(line)
