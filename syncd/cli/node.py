"""demo, init, run and status."""

import time

import click

from syncd.cli.client import call, current_home, wait_for_daemon
from syncd.cli.collections import print_collections
from syncd.cli.output import json_option, note, print_json, say
from syncd.cli.peers import print_peers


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
    if as_json:
        print_json(to_builtins(made))
    else:
        say(made.id)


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
@click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="First wait until the daemon is up and indexed.",
)
@json_option
def status(wait: float | None, as_json: bool) -> None:
    """Show the node, its collections and its peers."""
    if wait is not None:
        deadline = time.monotonic() + wait
        wait_for_daemon(current_home(), wait)
        wait = min(deadline - time.monotonic(), 1e9)
    result = call("status", wait=wait)
    if as_json:
        print_json(result)
        return
    daemon = f"running on {result['listen']}" if result["running"] else "not running"
    say(f"node    {result['name']}")
    say(f"id      {result['id']}")
    say(f"home    {result['home']}")
    say(f"daemon  {daemon}")
    if result["config_error"]:
        say(f"config  not reloaded: {result['config_error']}")
    say()
    print_collections(result["collections"])
    say()
    print_peers(result)


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes commands and names in a shell."""
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer
    click.echo(completer(context.find_root().command, {}, "syncd", "_SYNCD_COMPLETE").source())
