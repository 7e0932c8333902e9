"""The command line.

A command that goes through the daemon must start fast, so these modules import the daemon's heavier
parts only inside the functions that need them.
"""

import gc
import sys
from typing import NoReturn

import click

from syncd.cli import collections, compare, contrast, locate, node, page, peers, records, review, stats
from syncd.cli.names import complete_names
from syncd.cli.output import FAILED, INTERRUPTED, note
from syncd.errors import SyncdError


@click.group(
    commands=[
        *(node.demo, node.init, node.run, node.status, page.page, node.completion),
        *(
            collections.add,
            collections.remove,
            collections.pause,
            collections.resume,
            collections.verify,
            collections.gc,
        ),
        *(peers.invite, peers.join, peers.peer),
        *(compare.estimate, compare.diff, compare.sync, contrast.compare, locate.locate, stats.stats),
        *(records.put, records.get, records.delete, records.import_file, records.export),
        *(review.conflicts, review.resolve, review.history, review.restore),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--home", metavar="DIR", help="The node's folder. Default: SYNCD_HOME, or the platform's usual."
)
@click.version_option(package_name="syncd", message="syncd %(version)s")
def syncd(home: str | None) -> None:
    """Keeps a range of records equal across machines, with no server."""


complete_names(syncd)


def main() -> NoReturn:
    gc.freeze()  # or Python walks every imported object once more on its way out
    try:
        sys.exit(syncd.main(prog_name="syncd", standalone_mode=False))
    except (click.Abort, KeyboardInterrupt):
        sys.exit(INTERRUPTED)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.UsageError as error:
        note(f"syncd: {error.format_message()}")
        note(f"See `{error.ctx.command_path if error.ctx else 'syncd'} --help`.")
    except (SyncdError, click.ClickException, OSError) as error:
        note(f"syncd: {error}")
    except Exception:  # a bug; Python's own exit status 1 would read as "differences found"
        sys.excepthook(*sys.exc_info())
    sys.exit(FAILED)
