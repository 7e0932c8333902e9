"""The commands that add and remove collections."""

import asyncio
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial

from msgspec import Struct

from syncd.daemon.collection import Stopped, state_path
from syncd.daemon.command import Named, Progress, Request
from syncd.daemon.config import records_location
from syncd.daemon.config_file import Draft
from syncd.daemon.node import Node
from syncd.daemon.survey import Member, survey
from syncd.daemon.values import parse_name, parse_shard
from syncd.errors import SyncdError
from syncd.replica.ranges import parse_range
from syncd.replica.regions import parse_region
from syncd.replica.replica import Replica
from syncd.replica.source import SourceBusy
from syncd.replica.state_file import CONFLICT, HELD, NewerStore, StoreError
from syncd.sources import DATABASES, SourceSettings, open_source


class Add(Request, frozen=True):
    name: str
    kind: str
    location: str = ""
    """A path is absolute. Records need none."""
    table: str | None = None
    key: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    triggers: bool = True
    shard: str | None = None
    low: str | None = None
    high: str | None = None
    box: tuple[str, ...] = ()
    polygon: str | None = None
    every: str | None = None
    mode: str | None = None
    category: str | None = None
    weight: str | None = None
    peers: tuple[str, ...] = ()


class Attached(Struct, frozen=True):
    name: str
    records: int
    key: tuple[str, ...]
    axes: list[str]
    peers: tuple[str, ...]
    warnings: tuple[str, ...]


class Added(Struct, frozen=True):
    collections: list[Attached]
    unshared: list[str]
    """The peers that it is not shared with."""
    warnings: list[str]


class Detached(Struct, frozen=True):
    removed: list[str]
    warnings: list[str]


async def add(node: Node, request: Add, progress: Progress) -> Added:
    for peer in request.peers:
        node.config.peer(peer)
    flags = {"table": request.table, "columns": request.columns, "shard": request.shard}
    for flag, value in (flags | {"no-triggers": not request.triggers}).items():
        if value and request.kind not in DATABASES:
            raise SyncdError(f"only a database table takes --{flag}; leave it out")
    own = request.kind == "records"
    given = SourceSettings(
        kind=request.kind,
        location=records_location(node.home.path, parse_name(request.name)) if own else request.location,
        table=request.table,
        key=request.key,
        axes=request.axes,
        columns=request.columns,
        triggers=request.triggers,
        shard=None if request.shard is None else parse_shard(request.shard),
    )
    members, warnings = await asyncio.to_thread(survey, parse_name(request.name), given)
    for member in members:
        await asyncio.to_thread(_check_window, member, request, datetime.fromtimestamp(node.clock(), UTC))

    def change(draft: Draft) -> None:
        for member in members:
            draft.add_collection(member.name, _config_keys(member, request))

    def clear() -> None:
        for member in members:
            _set_aside(node, member.name)

    def index(member: Member, replica: Replica) -> Attached:
        if replica.categories:
            replica.categories.grouping.check(replica.source.schema)
        replica.take_in()
        if replica.categories:
            replica.categories.warm()
        if node.daemon:
            replica.ledger.index.warm()
        meta, schema = replica.ledger.meta, replica.ledger.schema
        peers = node.config.collection(member.name).peers
        return Attached(
            member.name, meta.records, schema.key, list(map(str, schema.axes)), peers, member.warnings
        )

    await node.edit_config(change, clear)
    try:
        attached = [await node.collections[each.name].run(partial(index, each), progress) for each in members]
    except Stopped:
        raise
    except SyncdError:
        for member in members:
            await _undo(node, member.name)
        raise
    return Added(attached, [peer for peer in node.config.peers if peer not in attached[0].peers], warnings)


def _check_window(member: Member, request: Add, now: datetime) -> None:
    if not member.whole and (request.box or (request.low, request.high, request.polygon) != (None,) * 3):
        with closing(open_source(member.settings, "0" * 16)) as source:
            parse_range(source.schema.axes[0], request.low, request.high, now)
            parse_region(source.schema.axes, request.box, request.polygon, now)


def _config_keys(member: Member, request: Add) -> dict[str, object]:
    settings = member.settings
    window = {"from": request.low, "to": request.high, "box": list(request.box), "polygon": request.polygon}
    values = {
        settings.kind: settings.kind == "records" or settings.location,
        "table": settings.table,
        "key": list(settings.key),
        "axis": settings.axes[0] if len(settings.axes) == 1 else list(settings.axes),
        "columns": list(settings.columns),
        "triggers": None if settings.triggers else False,
        "shard": request.shard,
        "peers": list(request.peers),
        **({"whole": True} if member.whole else window),
        "every": request.every,
        "mode": request.mode,
        "category": request.category,
        "weight": request.weight,
    }
    return {key: value for key, value in values.items() if value not in (None, [])}


async def _undo(node: Node, name: str) -> None:
    collection = node.collections[name]
    with suppress(SyncdError):
        await collection.run(_detach)
    await _forget(node, name)
    for file in collection.path.parent.glob(f"{collection.path.name}*"):
        file.unlink()


async def remove(node: Node, request: Named, progress: Progress) -> Detached:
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
        except (SourceBusy, NewerStore) as error:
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
