from collections import Counter

import numpy as np
import pytest

from syncd.sketch import DistinctEstimator, SketchError, Strata
from syncd.sketch.multiset import MultisetFingerprint, MultisetIBF, MultisetIBFSketch


def listed(peeled):
    assert peeled.complete
    return dict(zip(peeled.ids.tolist(), peeled.counts.tolist(), strict=True))


@pytest.mark.parametrize("universe", [5, 300, 3000])
@pytest.mark.parametrize("base", [0, 2**64 - 3000])
def test_extending_a_stalled_peel_gives_the_signed_multiplicities(universe, base):
    left, right = np.random.default_rng(1).integers(base, base + universe, (2, 5000), np.uint64)
    expected = Counter(left.tolist())
    expected.subtract(right.tolist())
    cells = MultisetIBF.of([], 0)
    while not len(cells) or not cells.peel().complete:
        start, stop = len(cells), 2 * len(cells) + 25
        sent = MultisetIBF.from_bytes(MultisetIBF.of(right, stop, start).to_bytes(), start)
        cells = cells.extended(MultisetIBF.of(left, stop, start) - sent)
    peeled = cells.peel()
    assert listed(peeled) == {id: count for id, count in expected.items() if count}
    whole = MultisetFingerprint.of(left) - MultisetFingerprint.of(right)
    assert MultisetFingerprint.of(peeled.ids, peeled.counts) == whole
    assert MultisetFingerprint.of(peeled.ids + np.uint64(1), peeled.counts) != whole


def test_every_power_of_two_up_to_2_to_the_32_is_a_multiplicity():
    cells = MultisetIBF.of([0, 2**64 - 1], 64) - MultisetIBF.of([1, 2**64 - 2], 64)
    for count in (2**power for power in range(33)):
        assert listed(cells.peel()) == {0: count, 2**64 - 1: count, 1: -count, 2**64 - 2: -count}
        cells = cells + cells


def test_made_up_cells_end_in_an_incomplete_peel():
    honest = np.frombuffer(MultisetIBF.of([7], 64).to_bytes(), "<u8").reshape(-1, 4)
    one_missing, all_alike = honest.copy(), np.tile(honest.max(axis=0), (64, 1))
    one_missing[honest[:, 0].argmax()] = 0
    for data in (one_missing.tobytes(), all_alike.tobytes(), np.random.default_rng(0).bytes(2048)):
        peeled = MultisetIBF.from_bytes(data).peel()
        assert not peeled.complete and len(peeled.ids) <= 64


@pytest.mark.parametrize("size", [300, 5000])
def test_distinct_estimator_keeps_its_standard_error_whatever_the_multiplicities(size):
    errors = []
    for ids in np.arange(200 * size).reshape(200, size):
        sent = DistinctEstimator.of(ids[::2].repeat(4), 64).to_bytes()
        difference = DistinctEstimator.of(ids[1::2], 64) - DistinctEstimator.from_bytes(sent)
        errors.append(difference.estimate() / size - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 0.75 / 8


def test_strata_are_exact_for_few_ids_and_mostly_within_a_quarter_for_many():
    assert (Strata.of(np.arange(1040).repeat(2)) - Strata.of(np.arange(1000).repeat(2))).estimate() == 40
    estimates = np.array([Strata.of(ids.repeat(2)).estimate() for ids in np.arange(120_000).reshape(40, -1)])
    assert (abs(estimates / 3000 - 1) <= 0.25).mean() >= 0.9


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: MultisetIBF.of([1], 32) - MultisetIBF.of([1], 64),
        lambda: MultisetIBF.of([1], 32).extended(MultisetIBF.of([1], 64)),
        lambda: MultisetIBF.from_bytes(bytes(33)),
        lambda: MultisetIBF.of([-1], 32),
        lambda: MultisetIBFSketch(64, 32),
        lambda: DistinctEstimator.of([1], 32) - DistinctEstimator.of([1], 64),
        lambda: DistinctEstimator.from_bytes(bytes(3 * 128)),
        lambda: Strata.of([1], 32) - Strata.of([1], 64),
        lambda: Strata.of([1], 0),
    ],
)
def test_bad_or_different_parameters_are_refused(mistake):
    with pytest.raises(SketchError):
        mistake()
