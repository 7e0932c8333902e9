"""The part of a collection's config that says where its data lives."""

from msgspec import Struct


class SourceSettings(Struct, frozen=True, kw_only=True):
    kind: str
    """The config key that names the source, such as `sqlite`."""
    location: str
    """That key's value. A path is absolute by now."""
    table: str | None = None
    key: tuple[str, ...] = ()
    """Empty for the table's primary key."""
    axes: tuple[str, ...] = ()
    """Each `COLUMN[:TYPE]`. Empty for the key's first column."""
    columns: tuple[str, ...] = ()
    """What is shared beside the key. Empty for every column."""
    triggers: bool = True
    """False installs nothing in the source, and finds changes by reading all of it."""
    shard: tuple[int, int] | None = None
    """(I, N): only slice I of N, counted from 1, by the hash of the key."""


class Inspection(Struct, frozen=True):
    """What a look at a source found, before anything is attached."""

    settings: SourceSettings
    """As given, with each axis spelled out as `COLUMN:TYPE`."""
    warnings: tuple[str, ...] = ()


class Outline(Struct, frozen=True):
    """One table of a database."""

    table: str
    """As `SourceSettings.table` takes it."""
    columns: tuple[str, ...]
    """In lower case."""
    keyed: bool
    """Whether it has a primary key."""
    parents: tuple[str, ...] = ()
    """The tables that its foreign keys refer to."""
