"""The first-moment sketch, which tells about how many copies in all two multisets differ by."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from syncd.sketch.elements import seeds_of
from syncd.sketch.linear import Columns

_UNIT = 1024
_DRAWS_AT_ONCE = 1 << 15


@dataclass(frozen=True, slots=True)
class TotalSketch:
    """Each id adds a Cauchy variate to each of `2 * pairs` counters, so encoding costs that much per id.

    A counter of a difference is then a Cauchy variate times the sum of the absolute multiplicities.
    The variates are rounded to integers, so that equal ids cancel exactly.
    """

    pairs: int

    @property
    def nbytes(self) -> int:
        return 16 * self.pairs

    def encode(self, elements: Columns) -> NDArray[np.int64]:
        ids, counts = np.unique(elements.ids, return_counts=True)
        seeds, salts = seeds_of(ids)[:, None], seeds_of(np.arange(self.pairs, dtype=np.uint64))
        counters = np.zeros(2 * self.pairs, np.int64)
        step = max(1, _DRAWS_AT_ONCE // self.pairs)
        for at in range(0, len(ids), step):
            draws = seeds_of(seeds[at : at + step] ^ salts).view(np.int32) | 1
            counters += np.einsum("i,ij->j", counts[at : at + step], _cauchy(draws))
        return counters


def total_of(counters: NDArray[np.int64]) -> float:
    return float(np.median(np.abs(counters))) / _UNIT


def _cauchy(draws: NDArray[np.int32]) -> NDArray[np.int64]:
    """cot(πu/2) for u in (-1, 1), by a Padé approximant: unlike `tan`, it rounds alike on every machine."""
    angles = draws.astype(np.float32) * np.float32(np.pi / 2**32)
    squares = angles * angles
    values: NDArray[np.floating] = (
        (945 + squares * (squares * 15 - 420)) * _UNIT / (angles * (945 + squares * (squares - 105)))
    )
    return values.astype(np.int64)
