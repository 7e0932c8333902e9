"""Reads records by key in steps that stay small in memory, whatever their size."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from syncd.replica.entry import Entry
from syncd.replica.source import Record, Source

STEP_BYTES = 4 << 20
STEP_RECORDS = 2500

Found = dict[bytes, Record | None]
T = TypeVar("T")


class Reader:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._step = 32

    def read(self, keys: Sequence[bytes]) -> Found:
        """Reads at once. The sizes met decide the length of later steps."""
        found = self._source.read(keys) if keys else {}
        sizes = [len(record.value) for record in found.values() if record]
        fitting = STEP_BYTES * len(sizes) // sum(sizes) if sizes else STEP_RECORDS
        self._step = max(1, min(fitting, STEP_RECORDS, max(self._step, 16 * (len(keys) or self._step))))
        return found

    def steps(self, keys: Sequence[T]) -> Iterator[Sequence[T]]:
        start = 0
        while start < len(keys):
            some = keys[start : start + self._step]
            start += len(some)
            yield some


def as_expected(entry: Entry, found: Found) -> bool:
    """Whether the source was read, and holds what the entry says."""
    if entry.key not in found:
        return False
    record = found[entry.key]
    return entry.shown == (record and record.digest)
