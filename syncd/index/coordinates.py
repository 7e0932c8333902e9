"""Coordinates in batches: uint64 arrays where they are eight bytes wide, else object arrays of bytes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from syncd.errors import SyncdError

Coordinates = NDArray[Any]
GivenCoordinates = Sequence[bytes] | NDArray[np.uint64]
RowNumbers = NDArray[np.uint32]


class IndexInputError(SyncdError, ValueError):
    """An index was given something that it cannot take. It is left as it was."""


def read_coordinates(given: GivenCoordinates, width: int | None, count: int) -> Coordinates:
    """A private copy of a caller's coordinates for `count` elements."""
    if len(given) != count:
        raise IndexInputError(f"{count} elements have {len(given)} coordinates; give one each")
    if isinstance(given, np.ndarray):
        if width and given.ndim == 1 and given.dtype.kind == "u" and given.itemsize == width:
            return given.astype(np.uint64)
    elif set(map(type, given)) <= {bytes}:
        if not width:
            return np.fromiter(given, object, len(given))
        if set(map(len, given)) <= {width}:
            return np.frombuffer(b"".join(given), ">u8").astype(np.uint64)
    wanted = "a uint64 array or a sequence of 8-byte strings" if width else "a sequence of byte strings"
    raise IndexInputError(f"this index takes its coordinates as {wanted}")


def read_bounds(
    low: bytes | None, high: bytes | None, width: int | None
) -> tuple[int | bytes | None, int | bytes | None]:
    """The bounds in the form that stored coordinates compare with."""
    bounds = _read_bound(low, width), _read_bound(high, width)
    if low is not None and high is not None and low > high:
        raise IndexInputError("the range ends before it starts; swap its bounds")
    return bounds


def _read_bound(bound: bytes | None, width: int | None) -> int | bytes | None:
    if bound is None:
        return None
    if not isinstance(bound, bytes) or (width and len(bound) != width):
        raise IndexInputError(
            f"a bound of this index is None or a string of {width or 'any number of'} bytes"
        )
    return int.from_bytes(bound) if width else bound


def ordered(coordinates: Coordinates, rows: RowNumbers) -> tuple[Coordinates, RowNumbers]:
    """Sorts by coordinate and then by row, so that equal coordinates too have a place each."""
    # The stable sort compares less and merges sorted runs in linear time; the other wins on random numbers.
    order = coordinates.argsort(kind="stable" if coordinates.dtype == object else None)
    coordinates, rows = coordinates.take(order), rows.take(order)
    del order
    rises = coordinates[1:] != coordinates[:-1]
    if not rises.all():
        keys = np.zeros(len(rows), np.uint64)
        keys[1:] = rises
        keys.cumsum(out=keys)
        keys <<= 32
        keys |= rows
        keys.sort()
        rows = keys.astype(np.uint32)
    return coordinates, rows
