import runpy
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from syncd.errors import SyncdError
from syncd.index import Grid


@dataclass(frozen=True)
class Positions:
    """Each id at its own position, so that any wrong cell shows."""

    size: int
    nbytes: int = 8

    def encode(self, elements):
        return np.bincount(elements.refs, elements.ids, self.size).astype(int)


@pytest.mark.parametrize("shape", [(700,), (41, 53), (1, 500), (13, 17, 11), (7, 6, 9, 8)])
def test_sub_arrays_hold_exactly_their_cells(shape):
    rng = np.random.default_rng(0)
    ids = rng.integers(1, 9, shape)
    grid = Grid(ids)
    assert np.array_equal(grid.view().sketch(Positions(ids.size)), ids.ravel())
    for _ in range(150):
        low, high = np.sort(rng.integers(-2, np.add(shape, 4), (2, len(shape))).clip(0, shape), axis=0)
        expected, block = np.zeros_like(ids), tuple(map(slice, low, high))
        expected[block] = ids[block]
        assert np.array_equal(grid.view(low, high).sketch(Positions(ids.size)), expected.ravel())


@pytest.mark.parametrize("low", [(0,), (0, 0, 0), (-1, 0), (0, 5), (0.5, 0), (np.nan, 0), (3, 3), 1])
def test_bad_corners_are_refused(low):
    with pytest.raises(SyncdError):
        Grid(np.ones((4, 4), int)).view(low, (2, 2))


@pytest.mark.parametrize("ids", [3, [[1, 2], [3]], [1.5], [-1], np.array([np.nan])])
def test_bad_ids_are_refused(ids):
    with pytest.raises(SyncdError):
        Grid(ids)


def test_example_draws_the_changed_pixels_inside_its_rectangle(tmp_path):
    path = Path(__file__).parents[2] / "examples/changed_pixels.py"
    subprocess.run([sys.executable, path], cwd=tmp_path, check=True)
    example = runpy.run_path(str(path))
    changed = np.argwhere(np.not_equal(*example["two_nights"]())).tolist()
    rows, columns = range(example["TOP"], example["BOTTOM"]), range(example["LEFT"], example["RIGHT"])
    inside = [(y, x) for y, x in changed if y in rows and x in columns]
    red = ElementTree.parse(tmp_path / "changed.svg").findall(".//*[@fill='red']")
    assert [(int(pixel.get("y")), int(pixel.get("x"))) for pixel in red] == inside
    assert 0 < len(inside) < len(changed)
