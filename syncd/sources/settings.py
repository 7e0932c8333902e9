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


class Inspection(Struct, frozen=True):
    """What a look at a source found, before anything is attached."""

    settings: SourceSettings
    """As given, with each axis spelled out as `COLUMN:TYPE`."""
    warnings: tuple[str, ...] = ()
