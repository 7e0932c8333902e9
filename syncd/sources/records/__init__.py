"""syncd's own store of records, for applications that have no database."""

from pathlib import Path

from msgspec.structs import replace

from syncd.sources.records.source import RecordSource, choose_shape
from syncd.sources.settings import Inspection, SourceSettings

__all__ = ["RecordSource", "inspect_source", "open_source"]


def open_source(settings: SourceSettings, attachment: str, own_file: Path | None = None) -> RecordSource:
    return RecordSource(settings)


def inspect_source(settings: SourceSettings) -> Inspection:
    """Records that an earlier collection of this name left bring their key and axis along."""
    shape = choose_shape(settings)
    guessed = [str(axis) for axis in shape.axes if axis.type == "text" and axis.name in settings.axes]
    warnings = (
        f"the axis is {each}; for another type, write --axis FIELD:int, float or time" for each in guessed
    )
    return Inspection(replace(settings, key=shape.fields, axes=tuple(map(str, shape.axes))), tuple(warnings))
