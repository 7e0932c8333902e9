"""A look at a calendar before it is attached."""

import os
import time
from contextlib import closing, suppress

from syncd.errors import SyncdError
from syncd.sources.calendar.catalog import NO_FILE, Catalog
from syncd.sources.calendar.problems import list_problems, printable
from syncd.sources.calendar.shelf import Shelf, is_event_file
from syncd.sources.settings import Inspection, SourceSettings

_MAX_WARNINGS = 10


def inspect_source(settings: SourceSettings) -> Inspection:
    path = settings.location
    for flag, given in (("--key", settings.key), ("--axis", settings.axes)):
        if given:
            raise SyncdError(
                f"{flag} is for tables: a calendar's key is the UID and its axis is time; leave it out"
            )
    if not os.path.exists(path):
        remedy = "`touch`" if path.lower().endswith(".ics") else "`mkdir -p`"
        raise SyncdError(f"{path} does not exist; check the path, or start an empty calendar with {remedy}")
    shelf = Shelf(path, not os.path.isdir(path), time.time_ns, placing=False)
    try:
        states = {name: shelf.look(name, NO_FILE) for name in shelf.names()}
    except OSError as error:
        raise SyncdError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    if shelf.single and (state := states[shelf.single]) and not state.checksum:
        raise SyncdError(f"{path} {state.fault}; give a whole iCalendar file, or a folder of them")
    with closing(Catalog(None)) as catalog:
        catalog.commit(states, "")
        warnings = list_problems(shelf, catalog)
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"and {len(warnings) - _MAX_WARNINGS:,} more, which `syncd status` lists"]
    if not shelf.single and (nested := _subfolder_with_events(path)):
        warnings.append(
            f"events in subfolders such as {printable(nested)} are not synced; add each as a collection of its own"
        )
    return Inspection(settings, tuple(warnings))


def _subfolder_with_events(folder: str, depth: int = 3) -> str | None:
    """Radicale keeps its calendars three levels down."""
    with suppress(OSError):
        for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
            if entry.is_dir() and not entry.name.startswith("."):
                with suppress(OSError):
                    if any(map(is_event_file, os.listdir(entry.path))):
                        return entry.path
                if depth > 1 and (found := _subfolder_with_events(entry.path, depth - 1)):
                    return found
    return None
