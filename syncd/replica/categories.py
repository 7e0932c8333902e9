"""A second index beside the ledger's, over the categories of the records that the source shows."""

from collections.abc import Sequence

from msgspec import msgpack

from syncd.index import View
from syncd.replica.category_marks import Grouping, MarkFile, is_of
from syncd.replica.category_summary import summarise
from syncd.replica.elements import Element, ElementIndex
from syncd.replica.intake import Progress
from syncd.replica.ledger import Ledger
from syncd.replica.ranges import EVERYTHING, Range
from syncd.replica.reader import Reader
from syncd.replica.source import Source
from syncd.sketch.elements import Words

_FORMAT = 1
_STEP = 50_000
_LABEL = "indexing categories"


class Categories:
    """Built on first use. From then on it reads only the rows that the ledger has touched."""

    def __init__(self, ledger: Ledger, source: Source, grouping: Grouping, progress: Progress) -> None:
        self.grouping = grouping
        self._ledger, self._source, self._progress = ledger, source, progress
        self._reader = Reader(source)
        self._file: MarkFile | None = None
        self._built: tuple[bytes, ElementIndex] | None = None

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = self._built = self._ledger.touched = None

    @property
    def unread(self) -> int:
        """Records, in any range, that the source did not show as expected when the last view was made."""
        return len(self._ledger.touched or ())

    def view(self, scope: Range) -> View:
        basis = msgpack.encode((_FORMAT, self._ledger.meta.attachment, self._ledger.schema, self.grouping))
        index = self._built[1] if self._built and self._built[0] == basis else self._load(basis)
        rows = sorted(self._ledger.touched or ())
        for start in range(0, len(rows), _STEP):
            if len(rows) > _STEP:
                self._progress(_LABEL, start, len(rows))
            self._update(index, rows[start : start + _STEP])
        return index.view(scope)

    def warm(self) -> None:
        with self.view(EVERYTHING) as view:
            summarise(view, 1)

    def names(self, colours: Words) -> list[str | None]:
        """As JSON, once a view has been made. None for a colour that no record has had."""
        assert self._file
        return self._file.names(colours)

    def _load(self, basis: bytes) -> ElementIndex:
        """Keeps the stored marks whose digest still holds, and leaves the other rows to `_update`."""
        self.close()
        self.grouping.check(self._ledger.schema)
        store, index = self._ledger.store, ElementIndex(self._ledger.schema)
        file = self._file = MarkFile(store.path.with_name(f"{store.path.name}.categories"), basis)
        last, stored, touched = store.last_row(), file.last_row(), set[int]()
        for start in range(1, stored + 1, _STEP):
            self._progress(_LABEL, start - 1, stored)
            rows = range(start, min(start + _STEP, stored + 1))
            marks = file.read(rows)
            index.change([], [mark for some in marks.values() for mark in some])
            for entry in store.by_row(rows):
                if entry.shown and not (entry.row in marks and is_of(marks.pop(entry.row)[0], entry.shown)):
                    touched.add(entry.row)
            touched.update(marks)
        touched.update(range(stored + 1, last + 1))
        self._built, self._ledger.touched = (basis, index), touched
        return index

    def _update(self, index: ElementIndex, rows: Sequence[int]) -> None:
        assert self._file and self._ledger.touched is not None
        entries = {entry.key: entry for entry in self._ledger.store.by_row(rows) if entry.shown}
        marks: dict[int, list[Element]] = {row: [] for row in rows}
        names: dict[int, str] = {}
        for keys in self._reader.steps(list(entries)):
            found = self._reader.read(keys)
            for key in keys:
                entry, record = entries[key], found.get(key)
                if record and record.digest == entry.shown:
                    shown = self._source.show(key, record.value)
                    marks[entry.row] = self.grouping.marks(entry.row, record, shown, names)
                else:
                    del marks[entry.row]
        before = self._file.read(list(marks))
        self._file.write(marks, names)
        index.change(*([mark for some in side.values() for mark in some] for side in (before, marks)))
        self._ledger.touched = self._ledger.touched - marks.keys()
