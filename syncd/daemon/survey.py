"""Turns what `add` was given into the collections to attach: one, or one for each table of a database."""

from msgspec import Struct
from msgspec.structs import replace

from syncd.errors import SyncdError
from syncd.replica.axis import split_axis
from syncd.replica.source import SourceBusy
from syncd.sources import DATABASES, Outline, SourceSettings, inspect_source, list_tables


class Member(Struct, frozen=True):
    name: str
    settings: SourceSettings
    warnings: tuple[str, ...]
    whole: bool = False


def survey(name: str, given: SourceSettings) -> tuple[list[Member], list[str]]:
    """Also returns a warning for each table that is left out. Changes nothing."""
    if given.kind not in DATABASES or given.table is not None:
        inspection = inspect_source(given)
        return [Member(name, inspection.settings, inspection.warnings)], []
    for option, value in (("--key", given.key), ("--columns", given.columns), ("--shard", given.shard)):
        if value:
            raise SyncdError(f"{option} applies to one table; name it with --table")
    members, warnings = [], []
    for outline in _parents_first(list_tables(given)):
        axes = given.axes if all(_has(outline, axis) for axis in given.axes) else ()
        try:
            inspection = inspect_source(replace(given, table=outline.table, axes=axes))
        except SourceBusy:
            raise
        except SyncdError as error:
            if outline.keyed:
                raise
            warnings.append(f"left out: {error}")
            continue
        members.append(
            Member(f"{name}.{outline.table}", inspection.settings, inspection.warnings, axes != given.axes)
        )
    if not members:
        raise SyncdError("the database has no table with a primary key; attach one with --table and --key")
    if all(member.whole for member in members):
        raise SyncdError(f"no table has the axis {', '.join(given.axes)}; check the column's name")
    return members, warnings


def _has(outline: Outline, axis: str) -> bool:
    name = split_axis(axis)[0].lower()
    return name in outline.columns or all(part in outline.columns for part in name.split("..", 1))


def _parents_first(outlines: list[Outline]) -> list[Outline]:
    """A sync takes the tables in this order. Tables that refer to each other keep theirs."""
    waiting = {outline.table.lower(): outline for outline in outlines}
    if len(waiting) < len(outlines):
        raise SyncdError("two tables differ only in letter case; attach each with --table under its own name")
    ordered = []
    while waiting:
        free = [
            name
            for name, each in waiting.items()
            if not waiting.keys() & ({*map(str.lower, each.parents)} - {name})
        ]
        ordered += [waiting.pop(name) for name in free or list(waiting)[:1]]
    return ordered
