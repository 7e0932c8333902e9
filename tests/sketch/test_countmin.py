import numpy as np
import pytest

from syncd.sketch import CountMin, CountMinSketch, Elements, Heavy, HeavySketch, SketchError

KINDS = [(CountMinSketch.sized, CountMin), (HeavySketch, Heavy)]


def elements_of(colours, weights):
    rows = np.arange(len(colours), dtype=np.uint64)
    return Elements(colours, np.asarray(weights, np.uint64) << np.uint64(32) | rows, rows)


def after_deletions(sketch, seed):
    rng = np.random.default_rng(seed)
    palette = np.unique(rng.integers(0, 2**32, 3000, dtype=np.uint64))
    picks, weights = rng.zipf(1.2, 20_000) % len(palette), rng.integers(0, 2**32, 20_000)
    elements, gone = elements_of(palette[picks], weights), rng.random(20_000) < 0.4
    value = sketch.encode(elements[:7000]) + sketch.encode(elements[7000:]) - sketch.encode(elements[gone])
    assert value.to_bytes() == sketch.encode(elements[~gone]).to_bytes()
    truth = np.zeros(len(palette), np.int64)
    np.add.at(truth, picks[~gone], weights[~gone] if sketch.weighted else 1)
    return value, palette, truth


def test_the_width_is_e_over_the_error():
    assert CountMinSketch.sized(0.01, 0.99, True) == CountMinSketch(272, 5, True)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("make", "kind"), KINDS)
def test_weights_are_never_low_and_rarely_high_after_deletions_and_transport(make, kind, weighted):
    value, palette, truth = after_deletions(make(0.01, 0.95, weighted), 1)
    value = kind.from_bytes(value.to_bytes())
    excess = value.weights(palette) - truth
    assert value.total == truth.sum()
    assert excess.min() >= 0
    assert (excess > 0.01 * truth.sum()).mean() <= 0.05


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_hitters_hold_every_heavy_colour_and_no_light_one(seed, weighted):
    value, palette, truth = after_deletions(HeavySketch(0.01, 0.95, weighted), seed)
    for share in (0.015, 0.03, 0.1):
        colours, weights = value.hitters(share)
        shares = truth / truth.sum()
        assert set() < set(palette[shares >= share]) <= set(colours) <= set(palette[shares >= share - 0.01])
        assert weights.tolist() == sorted(value.weights(colours), reverse=True)


def test_a_colour_with_exactly_the_share_is_heavy():
    value = HeavySketch(0.01, 0.95).encode(elements_of([0] * 3 + [2**32 - 1] * 27, [0] * 30))
    assert [part.tolist() for part in value.hitters(0.1)] == [[2**32 - 1, 0], [27, 3]]
    assert not len((value - value).hitters(0.1)[0])


def test_a_share_far_below_the_error_is_refused_instead_of_listing_every_colour():
    value, _, _ = after_deletions(HeavySketch(0.1, 0.9), 0)
    with pytest.raises(SketchError, match="larger share"):
        value.hitters(1e-6)


@pytest.mark.parametrize(("make", "kind"), KINDS)
def test_cut_padded_or_damaged_bytes_are_refused(make, kind):
    data = make(0.5, 0.9).encode(elements_of([1, 2], [1, 1])).to_bytes()
    for bad in [*(data[:size] for size in range(len(data))), data + bytes(3), data[:-1] + b"\1"]:
        with pytest.raises(SketchError):
            kind.from_bytes(bad)


@pytest.mark.parametrize("make", [CountMinSketch.sized, HeavySketch])
def test_bad_parameters_and_unlike_sketches_are_refused(make):
    for bad in (0, 1, -0.1, float("nan"), "0.1", None):
        with pytest.raises(SketchError, match="error"):
            make(bad, 0.9)
        with pytest.raises(SketchError, match="confidence"):
            make(0.1, bad)
    elements = elements_of([1], [1])
    for other in (make(0.2, 0.9), make(0.1, 0.9, True)):
        with pytest.raises(SketchError, match="do not match"):
            make(0.1, 0.9).encode(elements) - other.encode(elements)


@pytest.mark.parametrize("shape", [(0, 1), (1, 0), (2**21, 1), (1, 65), (2.5, 1)])
def test_impossible_shapes_are_refused(shape):
    with pytest.raises(SketchError, match="cannot have"):
        CountMinSketch(*shape)
