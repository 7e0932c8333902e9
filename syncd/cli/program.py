"""The `syncd` command itself: its options, its subcommands, and how it ends."""

import sys
from collections.abc import Iterator, Mapping
from functools import partial
from importlib import import_module

import click

from syncd.cli.names import complete_names
from syncd.cli.output import FAILED, INTERRUPTED, note, say
from syncd.errors import SyncdError

_MODULES = {
    "collections": ("add", "remove", "pause", "resume", "verify", "gc"),
    "compare": ("estimate", "diff", "sync"),
    "contrast": ("compare",),
    "locate": ("locate",),
    "node": ("demo", "init", "run", "completion"),
    "page": ("page",),
    "peers": ("invite", "join", "peer"),
    "records": ("put", "get", "delete", "import", "export"),
    "review": ("conflicts", "resolve", "history", "restore"),
    "stats": ("stats",),
    "status": ("status",),
}


class _Commands(Mapping[str, click.Command]):
    """Loads a command when click asks for it."""

    def __init__(self) -> None:
        self._modules = {name: module for module, names in _MODULES.items() for name in names}
        self._loaded: dict[str, click.Command] = {}

    def __getitem__(self, name: str) -> click.Command:
        if name not in self._loaded:
            module = import_module(f"syncd.cli.{self._modules[name]}")
            self._loaded[name] = getattr(module, "import_file" if name == "import" else name)
            _equip(self._loaded[name], "syncd")
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._modules)

    def __len__(self) -> int:
        return len(self._modules)


def _show_help(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        for line in context.get_help().splitlines():
            say(line)
        context.exit()


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        from importlib.metadata import version

        say(f"syncd {version('syncd')}")
        context.exit()


# click's own --help and --version search the disk for translations at every start.
_eager = partial(click.option, is_flag=True, is_eager=True, expose_value=False)
_help_option = _eager("-h", "--help", callback=_show_help, help="Show this message and exit.")


def _equip(command: click.Command, parent: str | None) -> None:
    complete_names(command, parent)
    _help_option(command)
    if isinstance(command, click.Group):
        for each in command.commands.values():
            _equip(each, command.name)


@click.group(commands=_Commands(), context_settings={"help_option_names": [], "max_content_width": 100})
@click.option(
    "--home", metavar="DIR", help="The node's folder. Default: SYNCD_HOME, or the platform's usual."
)
@_eager("--version", callback=_show_version, help="Show the version and exit.")
@_help_option
def syncd(home: str | None) -> None:
    """Keeps a range of records equal across machines, with no server."""


complete_names(syncd, None)


def run() -> int:
    """Returns the exit status."""
    try:
        return int(syncd.main(prog_name="syncd", standalone_mode=False) or 0)
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.UsageError as error:
        misplaced = isinstance(error, click.NoSuchOption) and error.option_name == "--home"
        note(f"syncd: {'Put --home before the command.' if misplaced else error.format_message()}")
        note(f"See `{error.ctx.command_path if error.ctx else 'syncd'} --help`.")
    except (SyncdError, click.ClickException, OSError) as error:
        note(f"syncd: {error}")
    except Exception:  # a bug; Python's own exit status 1 would read as "differences found"
        sys.excepthook(*sys.exc_info())
    return FAILED
