"""What a daemon does for a collection on its own side: noticing changes, and housekeeping."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress

from syncd.daemon.collection import Collection
from syncd.errors import SyncdError
from syncd.replica.intake import SMALL_LOSS
from syncd.replica.replica import Replica

TEND_EVERY = 30.0
VERIFY_EVERY = 86_400.0
"""Some writes, such as SQLite's incremental blob I/O, leave no trace in a change log."""
_LONGEST_BURST = 5.0
_AFTER_FAILURE = 2.0

log = logging.getLogger(__name__)


class Watch:
    def __init__(self, collection: Collection, interval: Callable[[], float]) -> None:
        self._collection = collection
        self._interval = interval
        self._tend_at = self._retry_at = 0.0
        self._looked = self._tidied = 0
        """Generations of the ledger."""
        self._burst: tuple[float, int] | None = None
        """Since when changes have been pouring in, and how many there were at the last look."""

    async def run(self) -> None:
        name, reported = self._collection.name, None
        while True:
            rest = _AFTER_FAILURE
            try:
                rest = await self._collection.run(self._look)
                if reported:
                    log.info("%s: it works again", name)
                reported = None
            except SyncdError as error:
                if str(error) != reported:
                    log.warning("%s: %s", name, reported := str(error))
                self._tend_at = 0
            except Exception:
                log.exception("%s failed unexpectedly", name)
                rest = TEND_EVERY
            await asyncio.sleep(max(rest, self._interval()))

    def _look(self, replica: Replica) -> float:
        """Returns how long to rest, so that watching a busy source takes a fraction of a core."""
        began = time.monotonic()
        if began >= self._tend_at:
            self._tend(replica)
            self._tend_at = time.monotonic() + TEND_EVERY
            return 0
        if (self._burst or replica.source.stirred()) and not self._pouring(replica, began):
            replica.take_in(thorough=False)
            if began >= self._retry_at:
                replica.retry()
                self._retry_at = began + max(1, 20 * (time.monotonic() - began))
        else:
            self._tidy(replica)
        return min(3 * (time.monotonic() - began), _AFTER_FAILURE)

    def _tidy(self, replica: Replica) -> None:
        """Once after each spell of changes, when a whole look has passed without any."""
        generation = replica.ledger.generation
        if generation == self._looked != self._tidied:
            replica.ledger.tidy()
            self._tidied = generation
        self._looked = generation

    def _pouring(self, replica: Replica, now: float) -> bool:
        """Waits for the end of a burst. Taken in slice by slice, a mass deletion would slip past the guard."""
        since, before = self._burst or (now, 0)
        pending = replica.pending()
        growing = pending > max(before, SMALL_LOSS) and now - since < _LONGEST_BURST
        self._burst = (since, pending) if growing else None
        return growing

    def _tend(self, replica: Replica) -> None:
        now = self._collection.clock()
        if self._burst is None:
            replica.take_in(
                rescan=abs(now - replica.ledger.meta.verified / 1000) > VERIFY_EVERY, thorough=False
            )
        replica.ledger.index.warm()
        replica.retry()
        replica.ledger.forget_history(int((now - self._collection.config.history) * 1000))
        if replica.categories:
            with suppress(SyncdError):  # `stats` reports it, and syncing does not depend on it
                replica.categories.warm()
