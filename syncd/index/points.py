"""Numbers and points as callers give them, read without rounding."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from syncd.index.coordinates import IndexInputError

Points = NDArray[Any]
Mask = NDArray[np.bool_]
Number = int | float | Fraction

DTYPES: tuple[np.dtype[Any], ...] = (np.dtype(np.int64), np.dtype(np.uint64), np.dtype(np.float64))


def read_number(given: object) -> Number:
    """A number of Python's own, because those compare exactly across types."""
    number = given.item() if isinstance(given, np.generic) else given
    if not isinstance(number, Number) or number != number:
        raise IndexInputError(f"{number!r} is not a number; give an int or a float other than NaN")
    return number


def read_range(low: object, high: object) -> tuple[Number | None, Number | None]:
    start, stop = (None if bound is None else read_number(bound) for bound in (low, high))
    if start is not None and stop is not None and start > stop:
        raise IndexInputError(f"the range from {start} to {stop} ends before it starts; swap its bounds")
    return start, stop


def read_numbers(given: ArrayLike, dtype: DTypeLike | None = None) -> Points:
    """An array of `dtype`, or else of whichever 64-bit type holds every number. It may be `given` itself."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise IndexInputError("the points differ in length; give each the same dimensions") from None
    if array.dtype.kind not in "iuf":
        raise IndexInputError("coordinates must be floats or integers of at most 64 bits")
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise IndexInputError("a coordinate is NaN; leave such points out")
    wanted = DTYPES if dtype is None else (np.dtype(dtype),)
    if not isinstance(given, np.ndarray) and array.dtype.kind == "f" and (abs(array) >= 2**53).any():
        array = np.array(given, object)  # numpy may have rounded the integers among them
    elif dtype is None:
        wanted = tuple(each for each in DTYPES if each.kind == array.dtype.kind)
    for each in wanted:
        if (converted := _converted(array, each)) is not None:
            return converted
    raise IndexInputError(f"a coordinate does not fit {wanted[-1]} exactly; convert the coordinates first")


def _converted(array: Points, dtype: np.dtype[Any]) -> Points | None:
    if array.dtype == dtype:
        return array
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            converted = array.astype(dtype)
            # The first test misses rounding to a common type, and the second a wrapped sign.
            exact = (converted == array).all() and (converted.astype(array.dtype) == array).all()
    except OverflowError:
        return None
    return converted if exact else None


def read_points(given: ArrayLike, dimensions: int | None, dtype: DTypeLike | None = None) -> Points:
    """One row per point. A flat array holds points of one dimension."""
    points = read_numbers(given, dtype)
    if points.ndim == 1:
        points = points.reshape(-1, 1) if len(points) else points.reshape(0, dimensions or 1)
    if points.ndim != 2 or not points.shape[1]:
        raise IndexInputError(f"the points have the shape {points.shape}; give one row of numbers for each")
    if dimensions not in (None, points.shape[1]):
        raise IndexInputError(
            f"points of {points.shape[1]} dimensions meet a shape or index of {dimensions}; make them agree"
        )
    return points


def check_count(places: int, elements: int) -> None:
    if places != elements:
        raise IndexInputError(f"{elements} elements have {places} places; give one each")


def at_least(values: Points, bound: Number) -> Mask:
    """`values >= bound`, where numpy would round one of the two."""
    if bound in (-math.inf, math.inf):
        return values >= float(bound)
    if values.dtype.kind != "f":
        return values >= math.ceil(bound)
    try:
        nearest = float(bound)
    except OverflowError:
        nearest = math.inf if bound > 0 else -math.inf
    return values > nearest if nearest < bound else values >= nearest
