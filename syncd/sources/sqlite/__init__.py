"""An existing SQLite table, which the user's application keeps writing with any client."""

from pathlib import Path

from syncd.sources.settings import SourceSettings
from syncd.sources.sqlite.inspection import inspect_source
from syncd.sources.sqlite.source import SqliteSource

__all__ = ["inspect_source", "open_source"]


def open_source(settings: SourceSettings, attachment: str, own_file: Path | None) -> SqliteSource:
    return SqliteSource(settings, attachment)
