"""The dynamic index of points on one axis."""

from syncd.index.coordinates import GivenCoordinates, IndexInputError, read_bounds, read_coordinates
from syncd.index.order import Order
from syncd.index.table import Table
from syncd.index.view import View, view_of, warm
from syncd.sketch import Elements


class Index:
    """Elements at coordinates, which are byte strings compared bytewise. Use it from one thread.

    `width` is 8 if every coordinate has eight bytes, and None if their lengths vary. With a width of 8, a
    uint64 array may stand for the coordinates' big-endian readings. An element is known by its 128-bit hash.
    """

    def __init__(self, width: int | None) -> None:
        if width not in (8, None):
            raise IndexInputError(f"an index cannot have width {width}; use 8, or None for any length")
        self._width = width
        self._table = Table()
        self._order = Order(self._table)

    def __len__(self) -> int:
        return len(self._order)

    def insert(self, coordinates: GivenCoordinates, elements: Elements) -> None:
        """Adds elements that the index does not hold yet."""
        places = read_coordinates(coordinates, self._width, len(elements))
        if len(elements):
            self._order.insert(places, self._table.add(elements))

    def remove(self, coordinates: GivenCoordinates, elements: Elements) -> None:
        """Takes out elements that the index holds at these coordinates. Their `refs` are ignored."""
        places = read_coordinates(coordinates, self._width, len(elements))
        if len(elements):
            rows = self._table.rows_of(elements)
            self._order.remove(places, rows)
            self._table.release(rows)

    def view(self, low: bytes | None = None, high: bytes | None = None) -> View:
        """The elements that are now at `low` or above and below `high`. A bound of None is open."""
        return view_of(self._table, self._order.between(*read_bounds(low, high, self._width)))

    def warm(self) -> None:
        """Stores the sketches that small differences need now, instead of when a view first needs them."""
        warm(self._table, self._order.between(None, None))
