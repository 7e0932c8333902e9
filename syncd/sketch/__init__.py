"""Linear sketches of sets of hashed elements. `protocol/sketches.md` fixes their bytes."""

from syncd.sketch.elements import Elements
from syncd.sketch.estimator import Estimator, EstimatorSketch
from syncd.sketch.fingerprint import Fingerprint, FingerprintSketch
from syncd.sketch.ibf import CELL_BYTES, IBF, IBFSketch, Membership
from syncd.sketch.linear import Columns, Linear, Sketch, SketchError
from syncd.sketch.mapping import MAX_CELLS
from syncd.sketch.overlap import Overlap
from syncd.sketch.peeling import Peeled
from syncd.sketch.sizing import cells_for, more_cells

__all__ = [
    "CELL_BYTES",
    "IBF",
    "MAX_CELLS",
    "Columns",
    "Elements",
    "Estimator",
    "EstimatorSketch",
    "Fingerprint",
    "FingerprintSketch",
    "IBFSketch",
    "Linear",
    "Membership",
    "Overlap",
    "Peeled",
    "Sketch",
    "SketchError",
    "cells_for",
    "more_cells",
]
