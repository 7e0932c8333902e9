"""Damaged sketches are refused, or can be used like any other."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncd import sketch as s
from syncd.errors import SyncdError
from syncd.sketch.ibf import CELL_BYTES
from syncd.sketch.multiset import MultisetIBF
from tests.fuzz.mutations import byte_damage, fuzz

IDS = np.random.default_rng(0).integers(0, 1 << 64, 20, np.uint64)
ELEMENTS = s.Elements(IDS, IDS, range(len(IDS)))
LOWS, HIGHS = [0, 5, 1 << 40, 0], [0, 900, 1 << 41, (1 << 64) - 1]


def filled(sketch):
    sketch.add(IDS)
    return sketch


KINDS = {
    "ibf": (s.IBF.of(IDS, 64), lambda x, _: x.peel(), lambda x, _: x.membership(IDS), lambda x, y: x - y),
    "multiset": (MultisetIBF.of(IDS, 64), lambda x, _: (x.peel(), x.occupied), lambda x, y: (x - y).peel()),
    "bloom": (filled(s.Bloom(200, 3)), lambda x, _: (x.contains(IDS), x.add(IDS)), lambda x, y: x | y),
    "counting": (
        filled(s.CountingBloom(200, 3)),
        lambda x, _: (x.contains(IDS), x.remove(IDS), x.add(IDS)),
        lambda x, y: x + y,
    ),
    "countmin": (
        s.CountMinSketch(8, 1).encode(ELEMENTS),
        lambda x, _: (x.total, x.weights([1, 2])),
        lambda x, y: x.lightest(y),
        lambda x, y: y.lightest(x),
        lambda x, y: x - y,
    ),
    "heavy": (
        s.HeavySketch(0.2, 0.5).encode(ELEMENTS),
        lambda x, _: (x.weights([1, 2]), x.hitters(0.5)),
        lambda x, y: (x - y).hitters(0.5),
    ),
    "distinct": (s.DistinctEstimator.of(IDS, 64), lambda x, _: round(x.estimate()), lambda x, y: x - y),
    "eliasfano": (
        s.EliasFano(np.sort(IDS)),
        lambda x, _: (x.count(LOWS, HIGHS), x.holds(LOWS, HIGHS), x.report(0, HIGHS[-1])),
    ),
    "filter": (s.RangeFilter(IDS, 16, 0.01), lambda x, _: x.may_hold(LOWS, HIGHS)),
    "minhash": (filled(s.MinHash(16)), lambda x, y: round(x.jaccard(y)), lambda x, y: (x | y).add(IDS)),
}
"""A valid sketch, and then what one does with a decoded one and the valid one."""


@pytest.mark.parametrize("name", KINDS)
@fuzz(2)
@given(damage=byte_damage)
def test_a_damaged_sketch_is_refused_or_usable(name, damage):
    valid, *uses = KINDS[name]
    try:
        made = type(valid).from_bytes(damage(valid.to_bytes()))
    except SyncdError:
        return
    assert type(valid).from_bytes(made.to_bytes()).to_bytes() == made.to_bytes()
    for use in uses:
        with suppress(SyncdError):
            use(made, valid)


@fuzz(2)
@given(damage=byte_damage, bits=st.sampled_from([8, 16, 32, 0, 7, 64, -8]))
def test_a_damaged_estimator_is_refused_or_gives_a_size(damage, bits):
    with suppress(SyncdError):
        made = s.Estimator.from_bytes(damage(s.Estimator.of(IDS, 64).to_bytes(16)), bits)
        assert made.saturated or round(made.estimate()) >= 0
        assert len(made.fold(32) - s.Estimator.of(IDS, 32)) == 32


@fuzz(4)
@given(st.lists(st.tuples(st.integers(0, 63), st.integers(0, 19), st.integers(-2, 2)), max_size=12))
def test_cells_that_hold_an_id_in_only_some_of_its_places_never_peel_wrongly(forgeries):
    """Such cells look pure, and make a naive peel add and remove the same id for ever."""
    cells = s.IBF.of(IDS[:8], 64)
    for at, which, times in forgeries:
        one = s.IBF.of(IDS[which : which + 1], at + 1).to_bytes()
        part = s.IBF.from_bytes(one.ljust(64 * CELL_BYTES, b"\0"))
        for _ in range(abs(times)):
            cells = cells + part if times > 0 else cells - part
    peeled = cells.peel()
    assert len(peeled.added) + len(peeled.removed) <= len(cells)
    if peeled.complete:
        assert s.IBF.of(peeled.added, 64) - s.IBF.of(peeled.removed, 64) == cells
