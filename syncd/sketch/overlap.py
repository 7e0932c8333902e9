"""How alike two sets are, from their sizes and the size of their difference."""

from dataclasses import dataclass

from syncd.sketch.linear import SketchError


@dataclass(frozen=True, slots=True)
class Overlap:
    """`difference` may be an estimate. Each distance is 0 for equal sets and 1 for disjoint ones."""

    left: float
    right: float
    difference: float

    @property
    def hamming(self) -> float:
        """The difference, within what the two sizes allow."""
        return min(max(self.difference, abs(self.left - self.right)), self.left + self.right)

    @property
    def intersection(self) -> float:
        return (self.left + self.right - self.hamming) / 2

    @property
    def union(self) -> float:
        return (self.left + self.right + self.hamming) / 2

    @property
    def jaccard(self) -> float:
        return self.tversky(1, 1)

    @property
    def dice(self) -> float:
        return self.tversky(0.5, 0.5)

    def tversky(self, alpha: float, beta: float) -> float:
        """`alpha` weighs what only the left set has, and `beta` what only the right one has."""
        if not (0 <= alpha < float("inf") and 0 <= beta < float("inf")):
            raise SketchError(f"the Tversky weights are {alpha} and {beta}; give numbers from 0 up")
        apart = alpha * (self.left - self.intersection) + beta * (self.right - self.intersection)
        return apart / (apart + self.intersection) if apart else 0.0
