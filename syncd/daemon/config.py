"""What config.toml may say."""

import os
import re
import socket
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct

from syncd.daemon.values import (
    DEFAULT_PORT,
    Address,
    file_name,
    find_name,
    parse_address,
    parse_duration,
    parse_id,
    parse_listen,
    parse_name,
    parse_shard,
)
from syncd.errors import SyncdError, suggest
from syncd.replica.category_marks import Grouping
from syncd.replica.mode import MODES, Mode
from syncd.sources import DATABASES, SourceSettings

FORMAT = 1
DEFAULT_LISTEN = Address("0.0.0.0", DEFAULT_PORT)
DEFAULT_EVERY = 30.0
DEFAULT_HISTORY = 30 * 86_400.0

_DATABASE_KEYS = ("columns", "triggers", "shard", "whole")

T = TypeVar("T")

SOURCE_KINDS: dict[str, Callable[[Path, object], str]] = {
    "sqlite": lambda home, value: _path(home, value),
    "postgres": lambda home, value: _dsn(value),
    "calendar": lambda home, value: _path(home, value),
    "records": lambda home, value: _records(value),
}
"""For each key that names a source, how its value becomes a location."""


class NodeConfig(Struct, frozen=True):
    name: str
    listen: Address
    api_port: int = 0
    """Of the local API, on 127.0.0.1. 0 takes any free port."""


class PeerConfig(Struct, frozen=True):
    name: str
    id: str
    address: Address | None = None
    """None for a peer that only dials in."""
    offers: tuple[str, ...] = ()
    """The collections that its invite offered. One that is added here later is shared with it."""


class CollectionConfig(Struct, frozen=True):
    name: str
    source: SourceSettings
    peers: tuple[str, ...] = ()
    low: str | None = None
    """The window's `from`, not yet read against the axis."""
    high: str | None = None
    every: float | None = DEFAULT_EVERY
    """Seconds between background syncs; None for manual."""
    history: float = DEFAULT_HISTORY
    """For how many seconds overwritten values are kept."""
    mode: Mode = "two-way"
    whole: bool = False
    """A range that is given to its group does not apply to it."""
    box: tuple[str, ...] = ()
    """These two narrow the window further."""
    polygon: str | None = None
    grouping: Grouping | None = None
    locate: float | None = None
    """Seconds between refreshes of the peers' filters; None leaves them to the command."""


class Config(Struct, frozen=True):
    node: NodeConfig
    peers: Mapping[str, PeerConfig]
    collections: Mapping[str, CollectionConfig]

    def peer(self, name: str) -> PeerConfig:
        if name not in self.peers:
            raise SyncdError(f'there is no peer "{name}"; {suggest(name, self.peers)}')
        return self.peers[name]

    def collection(self, name: str) -> CollectionConfig:
        found = find_name(name, self.collections)
        if found is None:
            raise SyncdError(f'there is no collection "{name}"; {suggest(name, self.collections)}')
        return self.collections[found]

    def select(self, name: str) -> list[CollectionConfig]:
        """The collection of this name, or else those of the group, whose names begin with it and a dot."""
        group = [each for each in self.collections.values() if each.name.startswith(f"{name}.")]
        return group if group and name not in self.collections else [self.collection(name)]

    def peer_with_id(self, node_id: str) -> PeerConfig | None:
        return next((peer for peer in self.peers.values() if peer.id == node_id), None)

    def shared_with(self, peer: str) -> tuple[str, ...]:
        return tuple(name for name, collection in self.collections.items() if peer in collection.peers)


def default_name() -> str:
    return socket.gethostname().partition(".")[0] or "node"


def records_location(home: Path, name: str) -> str:
    return str(home / "records" / file_name(name, "records"))


def read_config(data: Mapping[str, Any], path: Path) -> Config:
    """Verifies the parsed TOML of the file at `path`."""
    top = _Table(path, "", data)
    top.get("format", _format)  # first, because a newer format may have keys that are unknown here
    top.allow("format", "node", "peers", "collections")
    node = top.table("node")
    node.allow("name", "listen", "api")
    peers: dict[str, PeerConfig] = {}
    for name, table in top.table("peers").named_tables():
        peers[name] = _peer(name, table, peers.values())
    return Config(
        NodeConfig(
            node.get_text("name", parse_name) or default_name(),
            node.get_text("listen", parse_listen) or DEFAULT_LISTEN,
            node.get_text("api", _api_port) or 0,
        ),
        peers,
        {name: _collection(name, table, peers) for name, table in top.table("collections").named_tables()},
    )


class _Table:
    """A TOML table that names the file and the key in every error."""

    def __init__(self, path: Path, prefix: str, data: Mapping[str, Any]) -> None:
        self.path = path
        self.data = data
        self._prefix = prefix

    def error(self, key: str, problem: object) -> SyncdError:
        return SyncdError(f"{self.path}: {self._spell(key)}: {problem}")

    def allow(self, *keys: str) -> None:
        for key, value in self.data.items():
            if key in keys:
                continue
            if isinstance(value, dict) and "." in self._prefix[:-1]:
                section = self._prefix.partition(".")[0]
                raise self.error(key, f'unknown key; quote a name that holds a dot, as in [{section}."a.b"]')
            raise self.error(key, f"unknown key; {suggest(key, keys)}")

    def get(self, key: str, read: Callable[[object], T]) -> T | None:
        try:
            return read(self.data[key]) if key in self.data else None
        except SyncdError as error:
            raise self.error(key, error) from None

    def get_text(self, key: str, parse: Callable[[str], T]) -> T | None:
        return self.get(key, lambda value: parse(_text(value)))

    def table(self, key: str) -> "_Table":
        data = self.data.get(key, {})
        if not isinstance(data, dict):
            raise self.error(key, f"expected a table; write [{self._spell(key)}] with its keys below it")
        return _Table(self.path, f"{self._spell(key)}.", data)

    def named_tables(self) -> Iterator[tuple[str, "_Table"]]:
        for name in self.data:
            try:
                parse_name(name)
            except SyncdError as error:
                raise self.error(name[:80], error) from None
            yield name, self.table(name)

    def _spell(self, key: str) -> str:
        return self._prefix + (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else f'"{key}"')


def _peer(name: str, table: _Table, others: Collection[PeerConfig]) -> PeerConfig:
    table.allow("id", "address", "offers")
    node_id = table.get_text("id", parse_id)
    if node_id is None:
        raise table.error("id", "missing; `syncd init` prints it on that node")
    for other in others:
        if other.id == node_id:
            raise table.error("id", f'peer "{other.name}" has the same id; keep one of the two')
    offers = table.get("offers", _texts) or ()
    return PeerConfig(name, node_id, table.get_text("address", parse_address), offers)


def _collection(name: str, table: _Table, peers: Collection[str]) -> CollectionConfig:
    table.allow(
        *SOURCE_KINDS,
        "table",
        "key",
        "axis",
        "peers",
        "from",
        "to",
        "box",
        "polygon",
        "every",
        "history",
        "locate",
        *_DATABASE_KEYS,
        "mode",
        "category",
        "weight",
    )
    kinds = [kind for kind in SOURCE_KINDS if kind in table.data]
    if len(kinds) != 1:
        choices = ", ".join(SOURCE_KINDS)
        raise table.error(
            (kinds or ["sqlite"])[-1], f"a collection needs exactly one source, out of {choices}"
        )
    location = table.get(kinds[0], lambda value: SOURCE_KINDS[kinds[0]](table.path.parent, value))
    assert location is not None
    source = SourceSettings(
        kind=kinds[0],
        location=records_location(table.path.parent, name) if kinds == ["records"] else location,
        table=table.get("table", _text),
        key=table.get("key", _columns) or (),
        axes=table.get("axis", _texts) or (),
        columns=table.get("columns", _columns) or (),
        triggers=table.get("triggers", _flag) is not False,
        shard=table.get_text("shard", parse_shard),
    )
    for key in _DATABASE_KEYS:
        if key in table.data and source.kind not in DATABASES:
            raise table.error(key, "only a database table takes this; leave it out")
    shared = tuple(dict.fromkeys(table.get("peers", _texts) or ()))
    for peer in shared:
        if peer not in peers:
            raise table.error("peers", f'"{peer}" is not under [peers]; {suggest(peer, peers)}')
    every = table.get("every", _every) if "every" in table.data else DEFAULT_EVERY
    history = table.get_text("history", parse_duration) or DEFAULT_HISTORY
    mode = table.get_text("mode", _mode) or "two-way"
    low, high = table.get("from", _bound), table.get("to", _bound)
    whole = bool(table.get("whole", _flag))
    box, polygon = table.get("box", _texts) or (), table.get("polygon", _text)
    locate = table.get("locate", _every)
    return CollectionConfig(
        name,
        source,
        shared,
        low,
        high,
        every,
        history,
        mode,
        whole,
        box,
        polygon,
        grouping=_grouping(table),
        locate=locate,
    )


def _grouping(table: _Table) -> Grouping | None:
    category, weight = table.get_text("category", str.lower), table.get_text("weight", str.lower)
    if weight and not category:
        raise table.error("weight", "it weighs categories; give a category too")
    return Grouping(category, weight) if category else None


def _format(value: object) -> None:
    if type(value) is not int or value < 1:
        raise SyncdError(f"expected {FORMAT}")
    if value > FORMAT:
        raise SyncdError(f"the file has format {value} but this syncd reads format {FORMAT}; upgrade syncd")


def _api_port(text: str) -> int:
    address = parse_listen(text)
    if address.host not in ("127.0.0.1", "localhost") or ":" not in text:
        raise SyncdError('the local API is for this machine alone; write "127.0.0.1:PORT"')
    return address.port


def _text(value: object) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise SyncdError(f"expected text in quotes, not {repr(value)[:80]}")
    return value


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise SyncdError("expected true or false, without quotes")
    return value


def _mode(text: str) -> Mode:
    for mode in MODES:
        if mode == text:
            return mode
    raise SyncdError(f'"{text[:80]}" is not a mode; {suggest(text, MODES)}')


def _records(value: object) -> str:
    if value is not True:
        raise SyncdError("expected true, without quotes")
    return ""


def _dsn(value: object) -> str:
    """It may hold a password, so it is never shown. It may be empty, which leaves all to the PG* variables."""
    if not isinstance(value, str) or "\0" in value:
        raise SyncdError('expected a connection string in quotes, such as "host=db dbname=shop"')
    return value


def _texts(value: object) -> tuple[str, ...]:
    return tuple(map(_text, value if isinstance(value, list) else [value]))


def _columns(value: object) -> tuple[str, ...]:
    return _texts([part.strip() for part in value.split(",")] if isinstance(value, str) else value)


def _path(home: Path, value: object) -> str:
    return str(home / os.path.expanduser(_text(value)))


def _bound(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if type(value) not in (str, int, float):
        raise SyncdError(f'expected a number, a date or text such as "-90d", not {repr(value)[:80]}')
    return str(value)


def _every(value: object) -> float | None:
    try:
        return None if str(value).strip().lower() == "manual" else parse_duration(str(value))
    except SyncdError as error:
        raise SyncdError(f'{error}, or "manual"') from None
