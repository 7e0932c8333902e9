"""Tells from file times alone that nothing was committed, so that idle checks take no lock."""

from collections.abc import Callable

from syncd.replica.source import SourceUnavailable
from syncd.sources.sqlite.database import Database, Stamp

FINE_TICK = 0.05
COARSE_TICK = 2.5
"""Seconds that outlast one step of a file system's clock, if it keeps fractions and if it does not."""


class Stillness:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database = database
        self._clock = clock
        self._stamp: Stamp | None = None
        self._since = 0.0

    def look(self, at_least: float = 0) -> tuple[Stamp, bool]:
        """The stamp, and whether it has lasted so long that any further write will change it."""
        # A stamp has lasted from after the first look at it until before the latest.
        now = self._clock()
        stamp = self._database.stamp()
        if stamp != self._stamp:
            self._stamp, self._since = stamp, self._clock()
        tick = FINE_TICK if stamp.changed % 10_000_000 else COARSE_TICK
        return stamp, now - self._since > max(tick, at_least)

    def differs(self, stamp: Stamp | None) -> bool:
        try:
            return self.look()[0] != stamp
        except SourceUnavailable:
            return True
