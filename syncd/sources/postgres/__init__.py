"""An existing PostgreSQL table, which the user's application keeps writing with any client."""

from pathlib import Path

from syncd.errors import SyncdError

try:
    import psycopg  # noqa: F401
except ImportError:
    raise SyncdError(
        "PostgreSQL needs the psycopg library, which is missing; run `pip install 'syncd[postgres]'`"
    ) from None

from syncd.replica.source import Source
from syncd.sources.postgres.inspection import inspect_source, list_tables
from syncd.sources.postgres.source import TrackedSource
from syncd.sources.postgres.untracked import UntrackedSource
from syncd.sources.settings import SourceSettings

__all__ = ["inspect_source", "list_tables", "open_source"]


def open_source(settings: SourceSettings, attachment: str, own_file: Path | None) -> Source:
    if settings.triggers:
        return TrackedSource(settings, attachment, own_file)
    return UntrackedSource(settings, attachment)
