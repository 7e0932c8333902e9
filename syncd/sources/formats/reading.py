"""What a user can say about a file, and what reading one gives."""

from collections.abc import Iterator
from typing import Any, Literal, Protocol

from msgspec import Struct

Format = Literal["csv", "tsv", "jsonl"]
Mark = Literal[".", ","]
Order = Literal["dmy", "mdy"]

Row = tuple[int, dict[str, Any]]
"""The line on which a row begins, and its fields."""


class Reading(Struct, frozen=True, forbid_unknown_fields=True):
    """Each settles what a file may leave open."""

    format: Format | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: int | None = None
    decimal: Mark | None = None
    dates: Order | None = None
    text: tuple[str, ...] = ()
    """Columns that stay text, whatever they look like."""


class Rows(Protocol):
    @property
    def notes(self) -> list[str]:
        """What was assumed or left out."""

    @property
    def fields(self) -> list[str]:
        """The header, or else the fields of the first row."""

    def __iter__(self) -> Iterator[Row]:
        """Reads from the start each time."""
