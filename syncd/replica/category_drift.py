"""Second-moment sketches that tell which categories a difference lies in.

Counts per category would miss a changed record, and an insertion beside a deletion. Here each mark adds a
sign of its own to one counter, so only equal records cancel, and the squares sum to about the number left.
Counters wrap at 16 bits, which their difference survives.
"""

import numpy as np
from numpy.typing import NDArray

from syncd.index import View
from syncd.replica.category_marks import colours_of
from syncd.sketch.elements import Words, seeds_of

ROWS, BUCKETS, COARSE, FINE = 4, 96, 64, 1024
MAX_SUSPECTS = 100

Counters = NDArray[np.int16]
Moments = NDArray[np.int64]

_SALTS = np.arange(1, ROWS + 1, dtype=np.uint64)[:, None] << np.uint64(32)


def coarse(view: View) -> Counters:
    """In each row, every category falls into one bucket of counters."""
    counters = np.zeros((ROWS, BUCKETS, COARSE), np.int16)
    for chunk in view.chunks():
        draws = seeds_of(chunk.ids)
        for row, buckets in enumerate(_buckets(colours_of(chunk.ids))):
            _add(counters[row], buckets, draws >> np.uint64(12 * row))
    return counters


def fine(view: View, colours: Words) -> Counters:
    """Counters of its own for each of some rising colours."""
    counters = np.zeros((len(colours), FINE), np.int16)
    for chunk in view.chunks():
        ids = chunk.ids[np.isin(colours_of(chunk.ids), colours)]
        _add(counters, colours.searchsorted(colours_of(ids)), seeds_of(ids) >> np.uint64(48))
    return counters


def moments(difference: Counters) -> Moments:
    squares: Moments = np.square(difference.astype(np.int64)).sum(axis=-1)
    return squares


def total_of(buckets: Moments) -> int:
    return round(int(buckets.sum()) / ROWS)


def suspects(view: View, buckets: Moments, share: float) -> Words:
    """The view's colours that may hold this share. The bar is half of it, since a bucket's estimate is rough."""
    colours = np.unique(
        np.concatenate([np.empty(0, np.uint64), *(np.unique(colours_of(c.ids)) for c in view.chunks())])
    )
    bounds = np.take_along_axis(buckets, _buckets(colours), axis=1).min(axis=0)
    order = np.argsort(-bounds, kind="stable")[:MAX_SUSPECTS]
    likely: Words = colours[order[bounds[order] >= max(1, share * total_of(buckets) / 2)]]
    return likely


def _buckets(colours: Words) -> NDArray[np.int64]:
    return (seeds_of(colours | _SALTS) % np.uint64(BUCKETS)).astype(np.int64)


def _add(counters: Counters, groups: NDArray[np.int64], draws: Words) -> None:
    width = counters.shape[1]
    places = groups * width + (draws >> np.uint64(1) & np.uint64(width - 1)).astype(np.int64)
    np.add.at(counters.reshape(-1), places, 1 - 2 * (draws & np.uint64(1)).astype(np.int16))
