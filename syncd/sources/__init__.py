"""Where users' data lives. Each kind of source is one module, registered here."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from syncd.errors import SyncdError
from syncd.replica.source import Source
from syncd.sources.rows import show_key
from syncd.sources.settings import Inspection, Outline, SourceSettings

__all__ = [
    "DATABASES",
    "Inspection",
    "Outline",
    "SourceSettings",
    "inspect_source",
    "list_tables",
    "open_source",
    "show_key",
]


class _Kind(Protocol):
    @property
    def open_source(self) -> Callable[[SourceSettings, str, Path | None], Source]: ...

    @property
    def inspect_source(self) -> Callable[[SourceSettings], Inspection]: ...


class _Database(_Kind, Protocol):
    @property
    def list_tables(self) -> Callable[[SourceSettings], list[Outline]]: ...


DATABASES = ("sqlite", "postgres")
_KINDS = (*DATABASES, "calendar", "records")
"""Each is a module of this package, imported when it is first used."""


def open_source(settings: SourceSettings, attachment: str, own_file: Path | None = None) -> Source:
    """Does no I/O. `attachment`, 16 random hex digits, names what this node installs in the source.

    `own_file` is where a source may keep what it must remember itself; without it, that stays in memory.
    """
    return _kind(settings).open_source(settings, attachment, own_file)


def inspect_source(settings: SourceSettings) -> Inspection:
    """Checks that the source can be attached, and changes nothing."""
    return _kind(settings).inspect_source(settings)


def list_tables(settings: SourceSettings) -> list[Outline]:
    """The users' tables in one of the `DATABASES`."""
    return cast(_Database, _kind(settings)).list_tables(settings)


def _kind(settings: SourceSettings) -> _Kind:
    if settings.kind not in _KINDS:
        raise SyncdError(f'there is no kind of source called "{settings.kind}"; use {" or ".join(_KINDS)}')
    return cast(_Kind, import_module(f"{__name__}.{settings.kind}"))
