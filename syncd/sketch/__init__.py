"""Linear sketches of sets and multisets. `protocol/sketches.md` fixes their bytes."""

from syncd.sketch.bloom import Bloom, CountingBloom
from syncd.sketch.countmin import CountMin, CountMinSketch
from syncd.sketch.distinct import DistinctEstimator, DistinctSketch, Strata, StrataSketch
from syncd.sketch.elements import Elements
from syncd.sketch.eliasfano import EliasFano
from syncd.sketch.emptiness import RangeFilter
from syncd.sketch.estimator import Estimator, EstimatorSketch
from syncd.sketch.fingerprint import Fingerprint, FingerprintSketch
from syncd.sketch.heavy import Heavy, HeavySketch
from syncd.sketch.ibf import CELL_BYTES, IBF, IBFSketch, Membership
from syncd.sketch.linear import Columns, Linear, Sketch, SketchError
from syncd.sketch.mapping import MAX_CELLS
from syncd.sketch.minhash import MinHash
from syncd.sketch.multiset import (
    MULTISET_CELL_BYTES,
    MultisetFingerprint,
    MultisetIBF,
    MultisetIBFSketch,
    MultisetPeeled,
)
from syncd.sketch.overlap import Overlap
from syncd.sketch.peeling import Peeled
from syncd.sketch.sizing import cells_for, more_cells

__all__ = [
    "CELL_BYTES",
    "IBF",
    "MAX_CELLS",
    "MULTISET_CELL_BYTES",
    "Bloom",
    "Columns",
    "CountMin",
    "CountMinSketch",
    "CountingBloom",
    "DistinctEstimator",
    "DistinctSketch",
    "Elements",
    "EliasFano",
    "Estimator",
    "EstimatorSketch",
    "Fingerprint",
    "FingerprintSketch",
    "Heavy",
    "HeavySketch",
    "IBFSketch",
    "Linear",
    "Membership",
    "MinHash",
    "MultisetFingerprint",
    "MultisetIBF",
    "MultisetIBFSketch",
    "MultisetPeeled",
    "Overlap",
    "Peeled",
    "RangeFilter",
    "Sketch",
    "SketchError",
    "Strata",
    "StrataSketch",
    "cells_for",
    "more_cells",
]
