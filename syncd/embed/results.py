"""What a program gets back. They are apart from the daemon's own types, which may change freely."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Record:
    key: Any
    value: Any


@dataclass(frozen=True, slots=True)
class Change:
    key: Any
    value: Any
    """None if it was deleted."""
    deleted: bool
    from_peer: bool


@dataclass(frozen=True, slots=True)
class Synced:
    """Counts of records, summed over the peers."""

    sent: int
    received: int
    conflicts: int
    held: int


@dataclass(frozen=True, slots=True)
class Differences:
    """The keys that differ."""

    only_local: tuple[Any, ...]
    only_peer: tuple[Any, ...]
    changed: tuple[Any, ...]


@dataclass(frozen=True, slots=True)
class Joined:
    peer: str
    """The inviter's name here."""
    shared: tuple[str, ...]
    missing: tuple[str, ...]
    """Offered, but not a collection here yet. Each is shared as soon as it is added."""
