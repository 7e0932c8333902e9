"""One side's elements for one `Open`."""

from syncd.index import View
from syncd.index.view import part_of
from syncd.sketch import Elements, Estimator, Fingerprint, MinHash


class Snapshot:
    """Stays as it is while the replica changes."""

    def __init__(self, whole: View, part: int = 0, parts: int = 1) -> None:
        self._whole = whole
        self.view: View = part_of(self._whole, part, parts) if parts > 1 else self._whole
        self.fingerprint = self.view.fingerprint()

    def elements(self) -> Elements:
        return Elements.concatenate(list(self.view.chunks()))

    def close(self) -> None:
        self._whole.close()


def estimate(difference: Estimator, ours: Fingerprint, theirs: Fingerprint) -> int:
    """The size of a difference, within what the two counts allow."""
    if ours == theirs:
        return 0
    most = ours.count + theirs.count
    if difference.saturated:
        return most
    return min(max(round(difference.estimate()), abs(ours.count - theirs.count), 1), most)


def minhash_of(view: View) -> MinHash:
    """Reads the range's ids, since a MinHash is not linear and so is stored nowhere."""
    sketch = MinHash(2048)
    for chunk in view.chunks():
        sketch.add(chunk.ids)
    return sketch
