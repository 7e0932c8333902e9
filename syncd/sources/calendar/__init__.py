"""A calendar: a folder of .ics files, or one .ics file. A record is all the components that share a UID."""

import time
from pathlib import Path

from syncd.sources.calendar.inspection import inspect_source
from syncd.sources.calendar.source import CalendarSource
from syncd.sources.settings import SourceSettings

__all__ = ["inspect_source", "open_source"]


def open_source(settings: SourceSettings, attachment: str, own_file: Path | None) -> CalendarSource:
    return CalendarSource(settings.location, attachment, own_file, time.time_ns)
