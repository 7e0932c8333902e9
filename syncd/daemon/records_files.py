"""The commands that import and export files.

The file passes through the home's `transfer` folder. So a pipe will do, the file cannot change between two
readings, and the daemon needs no rights outside its home.
"""

import asyncio
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from threading import Event
from typing import Any, cast

from msgspec import Struct
from msgspec.structs import replace

from syncd.daemon import attach
from syncd.daemon.collection import Collection
from syncd.daemon.command import Progress, Request
from syncd.daemon.config import records_location
from syncd.daemon.node import Node
from syncd.daemon.records import START, Item, edit, item_of, look, scope_of, within
from syncd.daemon.values import find_name, parse_name
from syncd.errors import SyncdError, suggest
from syncd.replica.ranges import Range
from syncd.replica.replica import Replica
from syncd.replica.source import Source
from syncd.sources import SourceSettings
from syncd.sources.formats import ABSENT, Format, Reading, Rows, read_rows, write_rows
from syncd.sources.records import RecordSource
from syncd.sources.records.loading import (
    VALUE,
    Loading,
    Repeated,
    choose_fields,
    lies_flat,
    likely_keys,
    values_of,
)
from syncd.sources.records.shape import KEY, axis_fields, field
from syncd.sources.records.source import Tally, choose_shape, stored_definition


class Import(Request, frozen=True):
    name: str
    file: str
    """Its name in the `transfer` folder."""
    label: str = "the file"
    key: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    reading: Reading = Reading()
    repeated: Repeated | None = None
    skip_keyless: bool = False


class Imported(Struct, frozen=True):
    name: str
    created: bool
    axes: list[str]
    records: int
    added: int
    changed: int
    unchanged: int
    warnings: list[str]


class Export(Request, frozen=True):
    name: str
    file: str
    """The name of an empty file in the `transfer` folder."""
    format: Format = "jsonl"
    low: str | None = None
    high: str | None = None


class Exported(Struct, frozen=True):
    records: int


async def import_file(node: Node, request: Import, progress: Progress) -> Imported:
    path, cancelled = _transferred(node, request.file), Event()
    known = find_name(parse_name(request.name), node.config.collections)
    given = tuple(name.lower() for name in request.key)

    def tick(done: int) -> None:
        if cancelled.is_set():
            raise SyncdError("the import was cancelled")
        progress(f"{request.name}: importing", done, None)

    def load(source: RecordSource, rows: Rows, fields: tuple[str, ...]) -> Imported:
        loading = Loading(source.shape, fields, request.label, request.repeated, request.skip_keyless)
        tally = source.put(loading.batches(rows, tick), create=not known)
        return _imported(known or request.name, not known, source, tally, rows.notes + loading.notes())

    def extend(source: RecordSource) -> Imported:
        own, axes = source.shape.fields, source.schema.axes
        if own and given and own != given:
            raise SyncdError(f"its key is {','.join(own)}; leave out --key, or import under another name")
        asked = [text.lower() for text in request.axes]
        if asked not in ([], [axis.name for axis in axes], list(map(str, axes))):
            spelled = ", ".join(map(str, axes))
            raise SyncdError(f"its axis is {spelled}; leave out --axis, or import under another name")
        rows = read_rows(path, request.label, request.reading, likely_keys(own or given))
        return load(source, rows, choose_fields(rows, own or given))

    def create(settings: SourceSettings) -> tuple[Imported, SourceSettings]:
        stored = stored_definition(settings)
        wanted = given or (stored.key if stored else ())
        rows = read_rows(path, request.label, request.reading, likely_keys(wanted))
        fields = choose_fields(rows, wanted)
        sample = list(islice(values_of(rows, fields), 1000))
        if not rows.fields:
            raise SyncdError(f"{request.label} is empty; `syncd add --records` makes an empty collection")
        _require_axes(request, rows, fields)
        shape = choose_shape(replace(settings, key=stored.key and fields if stored else fields), sample)
        settings = replace(settings, key=shape.fields, axes=tuple(map(str, shape.axes)))
        with closing(RecordSource(settings)) as source:
            return load(source, rows, fields), settings

    try:
        if known:
            return await edit(node, known, extend, progress)
        # The collection comes last, so that a failed import leaves none.
        location = records_location(node.home.path, request.name)
        imported, settings = await asyncio.to_thread(
            create, SourceSettings(kind="records", location=location, axes=request.axes)
        )
    finally:
        cancelled.set()
    added = await attach.add(
        node, attach.Add(request.name, "records", key=settings.key, axes=settings.axes), progress
    )
    share = [
        f'to share it with "{peer}": syncd peer add {peer} --share {request.name}' for peer in added.unshared
    ]
    return replace(imported, warnings=imported.warnings + share)


async def export_file(node: Node, request: Export, progress: Progress) -> Exported:
    path = _transferred(node, request.file)

    def work(collection: Collection, replica: Replica) -> Exported:
        source, scope = replica.source, scope_of(collection, replica, request.low, request.high, None)
        rows = _rows(source, scope, request.format)
        with path.open("r+b") as file:
            return Exported(write_rows(file, request.format, rows, source.schema.key))

    return await look(node, request.name, work, progress)


def _rows(source: Source, scope: Range, format: Format) -> Callable[[], Iterator[dict[str, Any]]]:
    if not isinstance(source, RecordSource):
        return partial(_shown, source, scope, format)

    def items() -> Iterator[Item]:
        return (item_of(source, record) for record in source.ordered(scope, START, 5000))

    if source.shape.fields:
        return lambda: (cast(dict[str, Any], item.value) for item in items())
    if format != "jsonl" and all(lies_flat(item.value) for item in items()):
        return lambda: ({KEY: item.key} | cast(dict[str, Any], item.value) for item in items())
    return lambda: ({KEY: item.key, VALUE: item.value} for item in items())


def _shown(source: Source, scope: Range, format: Format) -> Iterator[dict[str, Any]]:
    for record in within(source, scope):
        row = source.show(record.key, record.value)
        yield row if format == "jsonl" else {n: ABSENT if cell is None else cell for n, cell in row.items()}


def _require_axes(request: Import, rows: Rows, fields: tuple[str, ...]) -> None:
    """An axis that no row has is a slip of the pen."""
    header = dict.fromkeys(rows.fields, True)
    for name in axis_fields(request.axes):
        label = name.lower()
        if not field(header, label) and all(field(each, label) is None for each in values_of(rows, fields)):
            raise SyncdError(
                f'{request.label} has no field "{name}" for --axis; {suggest(name, rows.fields)}'
            )


def _imported(name: str, created: bool, source: RecordSource, tally: Tally, notes: list[str]) -> Imported:
    axes = list(map(str, source.schema.axes))
    if tally.unplaced:
        notes = [
            *notes,
            f"{tally.unplaced:,} of the records have no place on {', '.join(axes)}, and lie in no range",
        ]
    total = tally.added + tally.changed + tally.unchanged
    return Imported(name, created, axes, total, tally.added, tally.changed, tally.unchanged, notes)


def _transferred(node: Node, name: str) -> Path:
    if not re.fullmatch(r"[\w-]{1,100}", name):
        raise SyncdError("`file` must be the plain name of a file in the home's transfer folder")
    return node.home.transfer / name
