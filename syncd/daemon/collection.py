"""A collection at work: its replica, on a thread of its own so that nothing blocks the event loop."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from syncd.daemon.changes import Feed
from syncd.daemon.command import Progress
from syncd.daemon.config import CollectionConfig
from syncd.daemon.traffic import Traffic
from syncd.daemon.values import file_name
from syncd.errors import SyncdError
from syncd.replica.axis import split_axis
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import Range, parse_range
from syncd.replica.regions import parse_region
from syncd.replica.replica import Replica
from syncd.replica.state_file import StoreError
from syncd.sources import open_source

T = TypeVar("T")


class Stopped(SyncdError):
    def __init__(self) -> None:
        super().__init__("the collection was closed while it was at work; try again")


class LastSync(Struct, frozen=True):
    at: float | None = None
    """When a sync or a check that this node began last succeeded."""
    error: str | None = None
    """Why the latest one failed."""
    differs: bool = False
    """A check found a difference that the two nodes' modes keep a sync from mending."""


def state_path(folder: Path, name: str) -> Path:
    return folder / file_name(name, "collection")


class Collection:
    def __init__(self, config: CollectionConfig, folder: Path, clock: Callable[[], float]) -> None:
        self.config = config
        self.path = state_path(folder, config.name)
        self.activity: tuple[str, int, int] | None = None
        """The long work under way, if any."""
        self.syncs: dict[str, LastSync] = {}
        self.traffic = defaultdict[str, Traffic](Traffic)
        self.feed = Feed()
        self.on_change: Callable[[], None] = lambda: None
        """Called on the event loop after work that changed any revision."""
        self._announced = 0
        self.clock = clock
        self._thread = ThreadPoolExecutor(1, "collection")
        self._replica: Replica | None = None
        self._watchers: list[Progress] = []
        self._closed = False

    @property
    def name(self) -> str:
        return self.config.name

    async def run(self, work: Callable[[Replica], T], progress: Progress | None = None) -> T:
        """`progress` also hears of the earlier work that this has to wait for."""
        if self._closed:
            raise Stopped
        watchers = [progress] if progress else []
        self._watchers += watchers
        try:
            return await asyncio.wrap_future(self._thread.submit(self._work, work))
        finally:
            for watcher in watchers:
                self._watchers.remove(watcher)
            if self._replica and self._announced != (generation := self._replica.ledger.generation):
                self._announced = generation
                self.on_change()

    def later(self, work: Callable[[], object]) -> None:
        """Queues tidying up that must run on the thread, also when its caller was cancelled."""
        if not self._closed:
            self._thread.submit(work)

    async def close(self) -> None:
        """Long work ends at its next step, and keeps what it has committed."""
        if not self._closed:
            self._closed = True
            closing = self._thread.submit(self._close)
            self._thread.shutdown(wait=False)
            await asyncio.shield(asyncio.wrap_future(closing))

    def synced(self, peer: str, differs: bool = False) -> None:
        self.syncs[peer] = LastSync(self.clock(), None, differs)

    def failed(self, peer: str, error: SyncdError) -> None:
        self.syncs[peer] = replace(self.syncs.get(peer, LastSync()), error=str(error))

    def range(self, replica: Replica, low: str | None, high: str | None) -> Range:
        return parse_range(replica.ledger.schema.axes[0], low, high, self._now())

    def region(self, replica: Replica, box: Sequence[str], polygon: str | None) -> Range:
        return parse_region(replica.ledger.schema.axes, box, polygon, self._now())

    def window(self, replica: Replica) -> Range:
        config = self.config
        try:
            region = self.region(replica, config.box, config.polygon)
            return self.range(replica, config.low, config.high).overlap(region)
        except SyncdError as error:
            raise SyncdError(f"its window in config.toml is wrong: {error}") from None

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self.clock(), UTC)

    def _work(self, work: Callable[[Replica], T]) -> T:
        if self._closed:
            raise Stopped
        try:
            self._replica = self._replica or self._open()
            self._replica.mode = self.config.mode
            self._replica.group_by(self.config.grouping)
            return work(self._replica)
        finally:
            self.activity = None

    def _open(self) -> Replica:
        ledger = Ledger(self.path)
        for peer, at in ledger.meta.synced.items():
            self.syncs.setdefault(peer, LastSync(at))
        settings, known = self.config.source, ledger.meta.schema
        if known:
            # A type that was inferred from the data must not change with the data.
            given = [split_axis(text) for text in settings.axes] or [(known.key[0], None)]
            types = {axis.name: axis.type for axis in known.axes}
            spelled = [(name, axis_type or types.get(name.lower())) for name, axis_type in given]
            settings = replace(
                settings, axes=tuple(f"{name}:{type}" if type else name for name, type in spelled)
            )
        source = open_source(
            settings, ledger.meta.attachment, self.path.with_name(f"{self.path.name}.source")
        )
        return Replica(ledger, source, lambda: int(self.clock() * 1000), self._report)

    def _close(self) -> None:
        self.feed.end("the collection was closed")
        if replica := self._replica:
            synced = {peer: last.at for peer, last in self.syncs.items() if last.at}
            if synced != replica.ledger.meta.synced:
                with suppress(StoreError):
                    replica.ledger.note(synced=synced)
            replica.close()

    def _report(self, label: str, done: int, total: int) -> None:
        if self._closed:
            raise Stopped
        self.activity = label, done, total
        for watcher in list(self._watchers):
            watcher(f"{self.name}: {label}", done, total)
