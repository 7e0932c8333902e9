"""How many cells to send."""

import math

from syncd.sketch.linear import SketchError
from syncd.sketch.mapping import MAX_CELLS


def cells_for(estimate: float) -> int:
    """Cells for a difference that 512 counters put at `estimate`, at most `MAX_CELLS`.

    A peel needs about 1.27 cells per element, and the rest of the factor covers a low estimate. The constant
    covers small differences, whose need varies most.
    """
    if not estimate >= 0:
        raise SketchError(f"a difference cannot have {estimate} elements; give an estimate of 0 or more")
    return math.ceil(min(71 * estimate / 50 + 40, MAX_CELLS))


def more_cells(have: int) -> int:
    """The total to go on to when `have` cells did not peel, at most `MAX_CELLS`."""
    return min(have + have // 4 + 64, MAX_CELLS)
