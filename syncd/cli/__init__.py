"""The command line.

A command that goes through the daemon must start fast. So only the module of the chosen command is loaded,
and these modules import what is heavy, even pathlib and shutil, inside the functions that need it.
"""

import gc
import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by the caller: writes are dropped, and reads fail
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_WRONLY), mode))
    gc.disable()  # importing makes many objects and no garbage
    try:
        from syncd.cli.program import run
    except KeyboardInterrupt:
        sys.exit(130)
    gc.freeze()
    gc.enable()
    status = run()
    if "asyncio" in sys.modules:  # a node ran in this process, and its threads may be finishing
        sys.exit(status)
    # All output was flushed as it was written, and taking the interpreter apart takes milliseconds.
    os._exit(status)
