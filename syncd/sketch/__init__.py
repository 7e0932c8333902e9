"""Linear sketches of sets and multisets. Only the names below are public, not the submodules."""

from syncd.sketch.bloom import Bloom, CountingBloom
from syncd.sketch.countmin import CountMin, CountMinSketch
from syncd.sketch.distinct import DistinctEstimator, DistinctSketch, Strata, StrataSketch
from syncd.sketch.elements import Elements
from syncd.sketch.eliasfano import EliasFano
from syncd.sketch.emptiness import RangeFilter
from syncd.sketch.estimator import Estimator, EstimatorSketch
from syncd.sketch.fingerprint import Fingerprint, FingerprintSketch
from syncd.sketch.heavy import Heavy, HeavySketch
from syncd.sketch.ibf import IBF, IBFSketch, Membership
from syncd.sketch.linear import Columns, Sketch, SketchError
from syncd.sketch.mapping import MAX_CELLS
from syncd.sketch.minhash import MinHash
from syncd.sketch.overlap import Overlap
from syncd.sketch.peeling import Peeled
from syncd.sketch.sizing import cells_for, more_cells

__all__ = [
    "IBF",
    "MAX_CELLS",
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
    "Membership",
    "MinHash",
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
