"""An existing SQLite table, which the user's application keeps writing with any client."""

from pathlib import Path

from syncd.replica.source import Source
from syncd.sources.settings import SourceSettings
from syncd.sources.sqlite.census import list_tables
from syncd.sources.sqlite.inspection import inspect_source
from syncd.sources.sqlite.source import SqliteSource
from syncd.sources.sqlite.untracked import UntrackedSource

__all__ = ["inspect_source", "list_tables", "open_source"]


def open_source(settings: SourceSettings, attachment: str, own_file: Path | None) -> Source:
    return (SqliteSource if settings.triggers else UntrackedSource)(settings, attachment)
