"""Says what in a calendar cannot sync, and what to do about it."""

from msgspec import msgpack

from syncd.sources.calendar.catalog import HIDDEN, Catalog
from syncd.sources.calendar.shelf import Shelf
from syncd.sources.calendar.tracker import WAITING


def list_problems(shelf: Shelf, catalog: Catalog) -> list[str]:
    problems = []
    for name in sorted(catalog.troubled):
        state, path = catalog.files[name], printable(shelf.path(name))
        if state.fault == WAITING:
            problems.append(f"{path} {WAITING}")
        elif state.fault:
            waiting = sum(digest == HIDDEN for digest in state.digests.values())
            until = f". Until then {_events(waiting)} neither synced nor deleted" if waiting else ""
            remedy = "mend or restore it" if shelf.single else "mend or remove it"
            problems.append(f"{path} {state.fault}; {remedy}{until}")
        if state.nameless and state.checksum:
            problems.append(f"{path}: {_events(state.nameless)} not synced for want of a UID; add a UID line")
    for key in sorted(catalog.repeated):
        names = [name for name in sorted(catalog.homes[key]) if catalog.files[name].checksum]
        if len(names) > 1:
            paths = " and ".join(printable(shelf.path(name)) for name in names)
            problems.append(f"{paths} have the same UID, {msgpack.decode(key)[:100]!r}; keep one of them")
    return problems


def printable(path: str) -> str:
    return path if path.isprintable() else ascii(path)


def _events(count: int) -> str:
    return "1 event is" if count == 1 else f"{count:,} events are"
