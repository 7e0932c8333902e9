"""A node's figures for Prometheus, and its health."""

import asyncio
from collections.abc import Iterator
from weakref import WeakKeyDictionary

from msgspec import Struct
from msgspec.structs import replace
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from syncd.daemon.collection import Collection, LastSync
from syncd.daemon.node import Node
from syncd.errors import SyncdError
from syncd.replica.replica import Replica
from syncd.replica.source import SourceBusy
from syncd.replica.state_file import CONFLICT, HELD

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PATIENCE = 0.1
"""Enough for an idle collection to answer. A busy one is reported as it was last seen."""

_GAUGES = {
    "records": "Records in the source",
    "conflicts": "Records in conflict",
    "held": "Records that the source has not taken",
    "paused": "1 if the collection is paused",
    "broken": "1 if the source or the state cannot be read",
}
_COUNTERS = {
    "exchanges": "Exchanges that either side began",
    "failures": "Exchanges that this node began and that failed",
    "sent_bytes": "Message bytes sent",
    "received_bytes": "Message bytes received",
    "sent_records": "Records sent",
    "received_records": "Records received",
}


class _Reading(Struct, frozen=True):
    """None is not known yet."""

    records: int | None = None
    conflicts: int | None = None
    held: int | None = None
    paused: bool | None = None
    broken: bool | None = None


class Monitor(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node
        self._readings = WeakKeyDictionary[Collection, _Reading]()
        self._asking: dict[Collection, asyncio.Task[None]] = {}

    async def metrics(self) -> bytes:
        await self._refresh()
        return generate_latest(self)

    async def healthy(self) -> bool:
        await self._refresh()
        return not any(reading.paused or reading.broken for _, reading in self._collections())

    def close(self) -> None:
        for task in self._asking.values():
            task.cancel()

    def collect(self) -> Iterator[Metric]:
        collections = self._collections()
        for name, meaning in _GAUGES.items():
            gauge = GaugeMetricFamily(f"syncd_{name}", meaning, labels=["collection"])
            for collection, reading in collections:
                if (value := getattr(reading, name)) is not None:
                    gauge.add_metric([collection.name], value)
            yield gauge

        linked = GaugeMetricFamily("syncd_peer_linked", "1 if a link to the peer is up", labels=["peer"])
        for peer in self._node.config.peers:
            linked.add_metric([peer], self._node.network.state(peer).linked)
        yield linked

        pairs = [(collection, peer) for collection, _ in collections for peer in collection.config.peers]
        labels = ["collection", "peer"]
        synced = GaugeMetricFamily(
            "syncd_last_sync_timestamp_seconds", "When a sync last succeeded; 0 for never", labels=labels
        )
        for collection, peer in pairs:
            synced.add_metric([collection.name, peer], collection.syncs.get(peer, LastSync()).at or 0)
        yield synced
        for name, meaning in _COUNTERS.items():
            counter = CounterMetricFamily(f"syncd_{name}", meaning, labels=labels)
            for collection, peer in pairs:
                counter.add_metric([collection.name, peer], getattr(collection.traffic[peer], name))
            yield counter

    def _collections(self) -> list[tuple[Collection, _Reading]]:
        found = []
        for name in self._node.config.collections:
            try:
                collection = self._node.collections[name]
            except SyncdError:
                continue  # a new config is taking effect
            found.append((collection, self._readings.get(collection, _Reading())))
        return found

    async def _refresh(self) -> None:
        """At most one question waits for each collection, however often this is called."""
        for collection, _ in self._collections():
            if collection not in self._asking:
                self._asking[collection] = asyncio.create_task(self._ask(collection))
        if self._asking:
            await asyncio.wait(self._asking.values(), timeout=_PATIENCE)

    async def _ask(self, collection: Collection) -> None:
        try:
            self._readings[collection] = await collection.run(_read)
        except SyncdError:
            self._readings[collection] = replace(self._readings.get(collection, _Reading()), broken=True)
        finally:
            del self._asking[collection]


def _read(replica: Replica) -> _Reading:
    trouble = replica.look()
    meta, store = replica.ledger.meta, replica.ledger.store
    broken = bool(trouble) and not meta.pause and not isinstance(trouble, SourceBusy)
    return _Reading(
        meta.records, store.count_flagged(CONFLICT), store.count_flagged(HELD), bool(meta.pause), broken
    )
