"""Reads the values of a TOML table, and says where a wrong one stands."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from syncd.daemon.values import (
    parse_name,
)
from syncd.errors import SyncdError, suggest

T = TypeVar("T")


class Table:
    """A TOML table that names the file and the key in every error."""

    def __init__(self, path: Path, prefix: str, data: Mapping[str, Any]) -> None:
        self.path = path
        self.data = data
        self._prefix = prefix

    def error(self, key: str, problem: object) -> SyncdError:
        return SyncdError(f"{self.path}: {self._spell(key)}: {problem}")

    def allow(self, keys: Collection[str]) -> None:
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
        return self.get(key, lambda value: parse(read_text(value)))

    def table(self, key: str) -> "Table":
        data = self.data.get(key, {})
        if not isinstance(data, dict):
            raise self.error(key, f"expected a table; write [{self._spell(key)}] with its keys below it")
        return Table(self.path, f"{self._spell(key)}.", data)

    def named_tables(self) -> Iterator[tuple[str, "Table"]]:
        for name in self.data:
            try:
                parse_name(name)
            except SyncdError as error:
                raise self.error(name[:80], error) from None
            yield name, self.table(name)

    def _spell(self, key: str) -> str:
        return self._prefix + (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else f'"{key}"')


def read_text(value: object) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise SyncdError(f"expected text in quotes, not {repr(value)[:80]}")
    return value
