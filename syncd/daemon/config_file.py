"""Reads config.toml however it was saved, and edits it without losing a comment."""

import codecs
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Comment, InlineTable, Table, Whitespace

from syncd.daemon.config import Config, NodeConfig
from syncd.daemon.config_keys import read_config
from syncd.daemon.home import write_private
from syncd.daemon.values import Address, find_name
from syncd.errors import SyncdError

MAX_CONFIG_BYTES = 4 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows-1252 decodes nearly anything. Whole words of high bytes, or bits of UTF-8, show that it is not that.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80")


class Draft:
    """An edit of the config. `before` is what the file said when the edit began."""

    def __init__(self, text: str, path: Path) -> None:
        self.before = _parse(text, path)
        self._document = tomlkit.parse(text)

    def put_peer(self, name: str, node_id: str, address: Address | None, offers: Iterable[str] = ()) -> None:
        """Adds or updates a peer. Its address stays unless one is given, and its offers only grow."""
        values: dict[str, object] = {"id": node_id}
        if address:
            values["address"] = str(address)
        known = self.before.peers.get(name)
        if offered := list(dict.fromkeys([*(known.offers if known else ()), *offers])):
            values["offers"] = offered
        self._put("peers", name, values)

    def remove_peer(self, name: str) -> None:
        self.before.peer(name)
        for collection in self.before.shared_with(name):
            peers = self._peers_of(collection)
            while name in peers:
                del peers[peers.index(name)]
        self._remove("peers", name)

    def share(self, collection: str, peer: str) -> None:
        for each in self.before.select(collection):
            peers = self._peers_of(each.name)
            if peer not in peers:
                peers.append(peer)

    def add_collection(self, name: str, values: Mapping[str, object]) -> None:
        """Adds a collection with these config keys, shared also with the peers that offered its name."""
        if find_name(name, self.before.collections):
            raise SyncdError(f'there is already a collection "{name}"; remove it, or choose another name')
        self._put("collections", name, values)
        peers = self._peers_of(name)
        peers.extend(
            p.name for p in self.before.peers.values() if find_name(name, p.offers) and p.name not in peers
        )

    def remove_collection(self, name: str) -> None:
        self.before.collection(name)
        self._remove("collections", name)

    def render(self, path: Path) -> tuple[str, Config]:
        """The new text and what it says, once both are verified."""
        intended = read_config(self._document.unwrap(), path)
        text = self._document.as_string()
        try:
            if _parse(text, path) == intended:
                return text, intended
        except SyncdError:
            pass
        raise SyncdError(f"{path}: cannot edit the file as it is laid out; make this change by hand")

    def _section(self, section: str) -> Any:
        return self._document[section]

    def _pieces(self, section: str) -> list[Table]:
        """A section comes in several pieces if other tables stand between its own."""
        return [
            item
            for key, item in self._document.body
            if key and key.key == section and isinstance(item, Table) and not key.is_dotted()
        ]

    def _peers_of(self, collection: str) -> Any:
        peers = self._section("collections")[collection].get("peers")
        if not isinstance(peers, list):
            self._put("collections", collection, {"peers": [] if peers is None else [str(peers)]})
        return self._section("collections")[collection]["peers"]

    def _put(self, section: str, name: str, values: Mapping[str, object]) -> None:
        if section not in self._document:
            self._document[section] = tomlkit.table(is_super_table=True)
        parent = self._section(section)
        if name in parent:
            table = parent[name]
            tail = _take_tail(table)
            table.update({key: value for key, value in values.items() if table.get(key) != value})
        else:
            pieces = self._pieces(section)
            parent = pieces[-1] if pieces else parent
            tail = _take_tail(parent.value.body[-1][1]) if pieces and parent.value.body else ""
            table = tomlkit.inline_table() if isinstance(parent, InlineTable) else tomlkit.table()
            table.update(values)
            parent[name] = table
        if tail:
            table.value.body.append((None, Whitespace(tail)))

    def _remove(self, section: str, name: str) -> None:
        for piece in self._pieces(section):
            for position, (key, item) in enumerate(piece.value.body):
                if key and key.key == name and not key.is_dotted():
                    tail = _take_tail(item)
                    del piece[name]
                    piece.value.body[position] = (None, Whitespace(tail.lstrip("\n")))
                    return
        del self._section(section)[name]


def load_config(path: Path) -> Config:
    return _parse(_read(path)[0], path)


def create_config(path: Path, node: NodeConfig) -> None:
    document = {"node": {"name": node.name, "listen": str(node.listen)}}
    write_private(path, tomlkit.dumps(document).encode())


def edit_config(path: Path, change: Callable[[Draft], None]) -> Config:
    """Applies a change to the file as it is now. Nothing is written unless the result is a valid config."""
    old, newline = _read(path)
    draft = Draft(old, path)
    change(draft)
    new, config = draft.render(path)
    if new != old:
        write_private(path, new.replace("\n", newline).encode())
    return config


def _take_tail(table: object) -> str:
    """Detaches a table's closing comments, which belong to whatever follows it in the file."""
    tail = ""
    if isinstance(table, Table):
        body = table.value.body
        while body and isinstance(body[-1][1], Comment | Whitespace):
            tail = body.pop()[1].as_string() + tail
    return tail


def _read(path: Path) -> tuple[str, str]:
    """The text with plain line ends, and the line end that the file uses."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise SyncdError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise SyncdError(f"{path} is larger than {MAX_CONFIG_BYTES >> 20} MiB; is it really the config?")
    try:
        text = _decode(raw).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SyncdError(f"{path}: cannot tell the encoding of line {line}; save the file as UTF-8") from None
    plain = text.replace("\r\n", "\n").replace("\r", "\n")
    return plain if plain.endswith("\n") else plain + "\n", "\r\n" if "\r\n" in text else "\n"


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if 0 in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(raw):
            raise
        return raw.decode("cp1252")


def _parse(text: str, path: Path) -> Config:
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = "correct the TOML there"
        if "\\" in str(error) or "hex value" in str(error):
            remedy = "put text that holds backslashes in 'single quotes'"
        elif "Invalid value" in str(error):
            remedy = 'put text in straight "quotes"'
        raise SyncdError(f"{path}: {error}; {remedy}") from None
    return read_config(data, path)
