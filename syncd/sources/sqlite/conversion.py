"""SQLite converts a value to its column's type without a word, even where that loses something."""

import math
from collections.abc import Sequence
from operator import itemgetter

from syncd.sources.rows import Cell, Cells, Malformed, same_cell
from syncd.sources.spellings import exact_number
from syncd.sources.sqlite.reader import Reader


def floats_as_text(reader: Reader, rows: Sequence[Cells]) -> bool:
    """Whether any text column is given a float."""
    texts = [at for at, column in enumerate(reader.columns) if column in reader.layout.text]
    return any(float in map(type, map(itemgetter(at), rows)) for at in texts)


def storable(reader: Reader, cells: Cells) -> Cells:
    """Writes out the floats for text columns, where SQLite would keep only 15 digits."""
    fitted = list(cells)
    for at, cell in enumerate(cells):
        if type(cell) is float:
            column = reader.columns[at]
            if math.isnan(cell):
                raise Malformed(f"column {column.label!r} cannot hold NaN, which SQLite would turn into NULL")
            if column in reader.layout.text:
                fitted[at] = repr(cell)
    return tuple(fitted)


def rounding(reader: Reader, sent: Cells, stored: bytes) -> str | None:
    """The reason to refuse a row of which a number did not survive. What triggers alter is their business."""
    for column, before, after in zip(reader.columns, sent, reader.codec.unpack(stored), strict=True):
        if isinstance(after, int | float) and not same_cell(before, after) and _rounded(before, after):
            return (
                f"column {column.label!r} cannot hold {str(before)[:100]}, which it would turn into {after}; "
                "declare it TEXT, or without a type"
            )
    return None


def _rounded(before: Cell, after: float) -> bool:
    exact = exact_number(before)
    if exact is None:
        return False
    if isinstance(before, float):
        return before == after == 0 and math.copysign(1, before) != math.copysign(1, after)
    if isinstance(before, int):
        return before != after and float(before) == after
    # SQLite's reading of decimal text can miss the nearest float by a little.
    return exact != exact_number(after) and math.isclose(exact, after, rel_tol=1e-14)
