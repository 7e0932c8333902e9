"""What config.toml may say, and how that becomes a Config."""

import os
from collections.abc import Callable, Collection, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

from syncd.daemon.config import (
    DEFAULT_EVERY,
    DEFAULT_HISTORY,
    DEFAULT_LISTEN,
    CollectionConfig,
    Config,
    NodeConfig,
    PeerConfig,
    default_name,
    records_location,
)
from syncd.daemon.config_table import Table, read_text
from syncd.daemon.values import (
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

SOURCE_KINDS: dict[str, Callable[[Path, object], str]] = {
    "sqlite": lambda home, value: _path(home, value),
    "postgres": lambda home, value: _dsn(value),
    "calendar": lambda home, value: _path(home, value),
    "records": lambda home, value: _records(value),
}
"""For each key that names a source, how its value becomes a location."""

_DATABASE_KEYS = ("columns", "triggers", "shard", "whole")
KEYS = {
    "": ("format", "node", "peers", "collections"),
    "node": ("name", "listen", "api"),
    "peers": ("id", "address", "offers"),
    "collections": (
        *(*SOURCE_KINDS, "table", "key", "axis", *_DATABASE_KEYS, "category", "weight"),
        *("peers", "mode", "from", "to", "box", "polygon", "every", "history", "locate"),
    ),
}


def read_config(data: Mapping[str, Any], path: Path) -> Config:
    """Verifies the parsed TOML of the file at `path`."""
    top = Table(path, "", data)
    top.get("format", _format)  # first, because a newer format may have keys that are unknown here
    top.allow(KEYS[""])
    node = top.table("node")
    node.allow(KEYS["node"])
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


def _peer(name: str, table: Table, others: Collection[PeerConfig]) -> PeerConfig:
    table.allow(KEYS["peers"])
    node_id = table.get_text("id", parse_id)
    if node_id is None:
        raise table.error("id", "missing; `syncd init` prints it on that node")
    for other in others:
        if other.id == node_id:
            raise table.error("id", f'peer "{other.name}" has the same id; keep one of the two')
    offers = table.get("offers", _texts) or ()
    return PeerConfig(name, node_id, table.get_text("address", parse_address), offers)


def _collection(name: str, table: Table, peers: Collection[str]) -> CollectionConfig:
    table.allow(KEYS["collections"])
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
        table=table.get("table", read_text),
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
    return CollectionConfig(
        name,
        source,
        peers=shared,
        low=table.get("from", _bound),
        high=table.get("to", _bound),
        box=table.get("box", _texts) or (),
        polygon=table.get("polygon", read_text),
        every=table.get("every", _every) if "every" in table.data else DEFAULT_EVERY,
        history=table.get_text("history", parse_duration) or DEFAULT_HISTORY,
        mode=table.get_text("mode", _mode) or "two-way",
        whole=bool(table.get("whole", _flag)),
        grouping=_grouping(table),
        locate=table.get("locate", _every),
    )


def _grouping(table: Table) -> Grouping | None:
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
    return tuple(map(read_text, value if isinstance(value, list) else [value]))


def _columns(value: object) -> tuple[str, ...]:
    return _texts([part.strip() for part in value.split(",")] if isinstance(value, str) else value)


def _path(home: Path, value: object) -> str:
    return str(home / os.path.expanduser(read_text(value)))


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
