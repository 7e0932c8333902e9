import numpy as np
import pytest

from syncd.sketch import Bloom, CountingBloom, MinHash, SketchError


def holding(sketch, start, stop):
    sketch.add(np.arange(start, stop))
    return sketch


@pytest.mark.parametrize("kind", [Bloom, CountingBloom])
@pytest.mark.parametrize("error", [0.3, 0.02, 0.002])
def test_a_filter_misses_nothing_and_errs_as_often_as_it_was_sized_to(kind, error):
    sketch = kind.from_bytes(holding(kind.sized(20_000, error), 0, 20_000).to_bytes())
    assert sketch.contains(np.arange(20_000)).all()
    assert sketch.contains(np.arange(20_000, 300_000)).mean() == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize(
    ("blank", "combine"),
    [
        (lambda: Bloom(999, 3), "__or__"),
        (lambda: CountingBloom(999, 3), "__add__"),
        (lambda: MinHash(64), "__or__"),
    ],
)
def test_two_sketches_combine_into_that_of_the_union(blank, combine):
    both = getattr(holding(blank(), 0, 90), combine)(holding(blank(), 90, 200))
    assert both.to_bytes() == holding(blank(), 0, 200).to_bytes()


def test_a_counting_filter_forgets_what_is_removed_and_nothing_else():
    sketch = holding(CountingBloom(5000, 4), 0, 500)
    sketch.remove(np.arange(250))
    assert sketch.to_bytes() == holding(CountingBloom(5000, 4), 250, 500).to_bytes()
    with pytest.raises(SketchError, match="never added"):
        sketch.remove(np.arange(300))
    sketch.add([7] * 300)
    sketch.remove([7] * 299)
    assert sketch.contains([7, *range(250, 500)]).all()


@pytest.mark.parametrize("shared", [0, 100, 2000, 9000])
def test_minhash_keeps_its_standard_error(shared):
    truth, errors = shared / (20_000 - shared), []
    for base in range(0, 4_000_000, 100_000):
        left = holding(MinHash(512), base, base + 10_000)
        right = holding(MinHash(512), base + 10_000 - shared, base + 20_000 - shared)
        errors.append(left.jaccard(MinHash.from_bytes(right.to_bytes())) - truth)
    assert np.sqrt(np.mean(np.square(errors))) <= 1.3 * np.sqrt(truth * (1 - truth) / 512)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Bloom.sized(10, 0),
        lambda: Bloom.sized(0, 0.1),
        lambda: Bloom(8, 1) | Bloom(16, 1),
        lambda: Bloom.from_bytes(Bloom(99, 2).to_bytes()[:-1]),
        lambda: CountingBloom.from_bytes(b""),
        lambda: MinHash(0),
        lambda: MinHash(4).jaccard(MinHash(8)),
        lambda: MinHash.from_bytes(holding(MinHash(4), 0, 9).to_bytes()[:-8]),
    ],
)
def test_bad_parameters_and_short_bytes_are_refused(misuse):
    with pytest.raises(SketchError):
        misuse()
