import json
from pathlib import Path

import numpy as np

from syncd.sketch import (
    IBF,
    MAX_CELLS,
    Elements,
    Estimator,
    Fingerprint,
    cells_for,
    more_cells,
)
from tests.sketch import plain

VECTORS = json.loads((Path(__file__).parents[2] / "protocol/vectors/sketches.json").read_text())
HIGHS, IDS = zip(*(divmod(int(text, 16), 2**64) for text in VECTORS["hashes"]), strict=True)


def test_fingerprint_matches_its_vector():
    vector = VECTORS["fingerprint"]
    expected = Fingerprint(vector["count"], int(vector["total"], 16))
    assert Fingerprint.of(Elements(IDS, HIGHS, range(len(IDS)))) == expected


def test_ids_go_to_the_cells_of_their_vectors_in_every_level():
    for vector in VECTORS["mapping"]:
        id = int(vector["id"], 16)
        table = np.frombuffer(IBF.of([id], MAX_CELLS).to_bytes(), [("sum", "<u8"), ("tag", "<u4")])
        assert table["tag"].nonzero()[0].tolist() == vector["cells"] == plain.cells(id, MAX_CELLS)
        assert set(table[vector["cells"]].tolist()) == {(id, int(vector["tag"], 16))}
        assert plain.seed(id) == int(vector["seed"], 16)


def test_estimators_match_their_vectors():
    for vector in VECTORS["estimators"]:
        assert Estimator.of(IDS, vector["width"]).to_bytes(vector["bits"]).hex() == vector["counters"]


def test_cells_match_their_vectors():
    for vector in VECTORS["ibfs"]:
        assert IBF.of(IDS, vector["stop"], start=vector["start"]).to_bytes().hex() == vector["cells"]


def test_peels_match_their_vectors():
    for vector in VECTORS["peels"]:
        peeled = IBF.from_bytes(bytes.fromhex(vector["cells"])).peel()
        assert [f"{id:016x}" for id in peeled.added] == vector["added"]
        assert [f"{id:016x}" for id in peeled.removed] == vector["removed"]
        assert peeled.complete == vector["complete"]


def test_sizes_match_their_vectors():
    assert [[estimate, cells_for(estimate)] for estimate, _ in VECTORS["cells_for"]] == VECTORS["cells_for"]
    assert [[have, more_cells(have)] for have, _ in VECTORS["more_cells"]] == VECTORS["more_cells"]
