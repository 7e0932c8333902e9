"""The commands that add and remove collections."""

import asyncio
from contextlib import closing, suppress
from datetime import UTC, datetime

from msgspec import Struct

from syncd.daemon.collection import Stopped, state_path
from syncd.daemon.command import Progress, Request
from syncd.daemon.config_file import Draft
from syncd.daemon.node import Node
from syncd.daemon.values import parse_name
from syncd.errors import SyncdError
from syncd.replica.ranges import parse_range
from syncd.replica.replica import Replica
from syncd.replica.source import SourceBusy
from syncd.replica.store import CONFLICT, HELD, StoreError
from syncd.sources import SourceSettings, inspect_source, open_source


class Add(Request, frozen=True):
    name: str
    kind: str
    location: str
    """A path is absolute."""
    table: str | None = None
    key: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    low: str | None = None
    high: str | None = None
    every: str | None = None
    peers: tuple[str, ...] = ()


class Attached(Struct, frozen=True):
    name: str
    records: int
    key: tuple[str, ...]
    axes: list[str]
    peers: tuple[str, ...]
    warnings: list[str]


class Added(Struct, frozen=True):
    collections: list[Attached]
    unshared: list[str]
    """The peers that it is not shared with."""


class Remove(Request, frozen=True):
    name: str


class Detached(Struct, frozen=True):
    removed: list[str]
    warnings: list[str]


async def add(node: Node, request: Add, progress: Progress) -> Added:
    name = parse_name(request.name)
    for peer in request.peers:
        node.config.peer(peer)
    given = SourceSettings(
        kind=request.kind, location=request.location, table=request.table, key=request.key, axes=request.axes
    )
    inspection = await asyncio.to_thread(inspect_source, given)
    settings = inspection.settings
    values = {
        settings.kind: settings.location,
        "table": settings.table,
        "key": list(settings.key),
        "axis": settings.axes[0] if len(settings.axes) == 1 else list(settings.axes),
        "peers": list(request.peers),
        "from": request.low,
        "to": request.high,
        "every": request.every,
    }

    def change(draft: Draft) -> None:
        draft.add_collection(name, {key: value for key, value in values.items() if value not in (None, [])})

    def check_window() -> None:
        with closing(open_source(settings, "0" * 16)) as source:
            now = datetime.fromtimestamp(node.clock(), UTC)
            parse_range(source.schema.axes[0], request.low, request.high, now)

    await asyncio.to_thread(check_window)
    await node.edit_config(change, lambda: _set_aside(node, name))
    collection = node.collections[name]

    def index(replica: Replica) -> Attached:
        replica.take_in()
        if node.daemon:
            replica.ledger.index.warm()
        schema, warnings = replica.ledger.schema, list(inspection.warnings)
        axes = list(map(str, schema.axes))
        return Attached(
            name, replica.ledger.meta.records, schema.key, axes, collection.config.peers, warnings
        )

    try:
        attached = await collection.run(index, progress)
    except Stopped:
        raise
    except SyncdError:
        with suppress(SyncdError):
            await collection.run(_detach)
        await _forget(node, name)
        for file in collection.path.parent.glob(f"{collection.path.name}*"):
            file.unlink()
        raise
    return Added([attached], [peer for peer in node.config.peers if peer not in attached.peers])


async def remove(node: Node, request: Remove, progress: Progress) -> Detached:
    names, warnings = [config.name for config in node.config.select(request.name)], list[str]()

    def detach(replica: Replica) -> list[str]:
        store = replica.ledger.store
        kept = store.count_flagged(CONFLICT) + store.count_flagged(HELD)
        _detach(replica)
        where = node.home.path / "removed"
        return [f"the values of {kept:,} conflicts and held records remain only in {where}"] if kept else []

    for name in names:
        try:
            found = await node.collections[name].run(detach)
        except SourceBusy as error:
            raise SyncdError(f"{name}: {error}") from None
        except StoreError:
            found = ["its state was unreadable, so syncd's change tracking may remain in the source"]
        except SyncdError as error:
            found = [f"syncd's change tracking may remain in the source: {error}"]
        warnings += [f"{name}: {warning}" for warning in found]
        await _forget(node, name)
        _set_aside(node, name)
    return Detached(names, warnings)


def _detach(replica: Replica) -> None:
    replica.source.detach()
    replica.pause()  # or work that is already queued would install the tracking again


async def _forget(node: Node, name: str) -> None:
    await node.edit_config(lambda draft: draft.remove_collection(name))


def _set_aside(node: Node, name: str) -> None:
    """Moves a collection's state out of use. It may hold the only copy of a value, so it is not deleted."""
    path = state_path(node.home.state, name)
    if path.exists():
        folder = node.home.path / "removed"
        folder.mkdir(mode=0o700, exist_ok=True)
        stamp = datetime.fromtimestamp(node.clock(), UTC).strftime("%Y%m%dT%H%M%S.%f")
        for file in sorted(path.parent.glob(f"{path.name}*"), reverse=True):
            file.rename(folder / f"{stamp}-{file.name}")
