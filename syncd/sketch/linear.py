"""What a range structure needs to know about a sketch."""

from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from syncd.errors import SyncdError


class SketchError(SyncdError, ValueError):
    """A sketch's parameters or bytes are not valid, or two sketches do not match."""


class Columns(Protocol):
    """What a sketch may read of its elements. An index fetches a column only if the sketch asks for it."""

    @property
    def ids(self) -> NDArray[np.uint64]: ...

    @property
    def highs(self) -> NDArray[np.uint64]: ...

    @property
    def refs(self) -> NDArray[np.uint32]: ...


class Linear(Protocol):
    """The value of a sketch. Adding and subtracting change neither operand."""

    def __add__(self, other: Self, /) -> Self: ...

    def __sub__(self, other: Self, /) -> Self: ...


Value = TypeVar("Value", bound=Linear)
_Encoded = TypeVar("_Encoded", bound=Linear, covariant=True)


class Sketch(Protocol[_Encoded]):
    """A kind of sketch with its parameters: for disjoint A and B, encode(A ∪ B) = encode(A) + encode(B).

    Stored values are looked up by their sketch, so equal parameters must compare and hash alike.
    """

    @property
    def nbytes(self) -> int:
        """The size of one value, which decides where storing it pays."""

    def encode(self, elements: Columns) -> _Encoded: ...
