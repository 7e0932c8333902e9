"""Progress bars on standard error."""

import sys
import time
from _thread import allocate_lock
from typing import TYPE_CHECKING, Self

from syncd.cli.output import safe

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

PATIENCE = 0.5


class Bars:
    """One bar for each label, shown only on a terminal and only once the work has lasted a moment."""

    def __init__(self) -> None:
        self._from = time.monotonic() + PATIENCE
        self._wanted = sys.stderr.isatty()
        self._lock = allocate_lock()
        self._display: Progress | None = None
        self._bars: dict[str, TaskID] = {}

    def update(self, label: str, done: int, total: int | None) -> None:
        with self._lock:
            if not self._wanted or time.monotonic() < self._from:
                return
            if self._display is None:
                self._display = _start()
            if label not in self._bars:
                self._bars[label] = self._display.add_task(safe(label), total=total)
            self._display.update(self._bars[label], completed=done, total=total)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._wanted = False
            if self._display:
                self._display.stop()


def _start() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    display.start()
    return display
