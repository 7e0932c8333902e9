"""The command that leads to the status page."""

import json

import click

from syncd.cli.client import current_home, wait_for_daemon
from syncd.cli.options import json_option
from syncd.cli.output import note, report
from syncd.daemon.home import write_private
from syncd.errors import SyncdError


@click.command()
@click.option("--open", "browse", is_flag=True, help="Also open it in the default browser.")
@json_option
def page(browse: bool, as_json: bool) -> None:
    """Print the status page's address. It holds the token, so keep it to yourself."""
    home = current_home()
    home.require()
    try:
        wait_for_daemon(home, 0)
    except SyncdError:
        raise SyncdError("the page needs a running daemon; start one with `syncd run`") from None
    api = json.loads(home.api.read_bytes())
    url = f"http://127.0.0.1:{api['port']}/#token={api['token']}"
    report({"url": url}, as_json, url)
    if browse:
        import webbrowser

        # Every user of the machine can read the browser's arguments, so those name a private file instead.
        redirect = home.path.absolute() / "page.html"
        write_private(
            redirect, f'<!doctype html><meta http-equiv="refresh" content="0;url={url}">\n'.encode()
        )
        if not webbrowser.open(redirect.as_uri()):
            note("Found no browser to open; paste the address into one.")
