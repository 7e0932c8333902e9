"""Where a home is, and whether a file in it is locked: all that a command needs to reach a daemon.

It stands apart from `home` because importing pathlib would delay every command.
"""

import fcntl
import os
from io import FileIO

from syncd.errors import SyncdError

API_FILE = "api.json"


def find_home(given: str | None) -> str:
    """The given folder, or else SYNCD_HOME, or else the platform's usual one."""
    if given == "":  # an unset shell variable must not select the user's real home
        raise SyncdError("--home is empty; give a folder, or leave the option out")
    folder = given or os.environ.get("SYNCD_HOME")
    if not folder:
        from platformdirs import user_data_dir

        folder = user_data_dir("syncd")
    return os.path.expanduser(folder)


def absolute(path: str | os.PathLike[str]) -> str:
    """A source's path as a daemon takes it, whose working folder is another."""
    return os.path.abspath(os.path.expanduser(path))


def try_lock(file: FileIO | int, kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
