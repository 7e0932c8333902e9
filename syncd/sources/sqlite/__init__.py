"""An existing SQLite table, which the user's application keeps writing with any client."""

from syncd.sources.sqlite.inspection import inspect_source
from syncd.sources.sqlite.source import SqliteSource as open_source

__all__ = ["inspect_source", "open_source"]
