"""What `syncd.sketch` and `syncd.index` promise. Names and optional arguments may be added, but none may go."""

import hashlib
import inspect
import re
from pathlib import Path

import pytest

from syncd import index, sketch

HERE = Path(__file__).parent
PAGES = ("library", "ranges", "categories", "locate")
# The library makes these, so their constructors are not public.
RESULTS = {"ColouredView", "CountMin", "Difference", "DistinctEstimator", "Estimator", "Heavy", "IBF"}
RESULTS |= {"Membership", "Peeled", "Strata", "View", "IndexInputError", "SketchError"}
RESULTS |= {"Columns", "Range", "Shape", "Sketch"}
OPERATORS = {f"__{name}__" for name in ("add", "sub", "or", "and", "len", "getitem", "enter")}


def arguments(function):
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("syncd.sketch", "syncd.index"))]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(kind, int):
        names = set(kind.__members__)
    source = "".join(inspect.getsource(base) for base in ours)
    names |= set(re.findall(r"\bself\.([a-z]\w*)(?=[\w., ]* = )", source))
    return sorted(name for name in names if not name.startswith("_") or name in OPERATORS)


def surface():
    for package in (sketch, index):
        for name in sorted(package.__all__):
            value = getattr(package, name)
            yield f"{package.__name__}.{name}" + (
                arguments(value) if callable(value) and name not in RESULTS else ""
            )
            for member in members(value) if inspect.isclass(value) else ():
                found = getattr(value, member, None)
                yield f"    {member}" + (arguments(found) if inspect.isroutine(found) else "")


def test_public_names_and_arguments_are_the_promised_ones():
    assert list(surface()) == (HERE / "library.txt").read_text().splitlines()


def test_every_public_name_is_in_the_manual():
    manual = "".join((HERE.parent / f"docs/{page}.md").read_text() for page in PAGES)
    code = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.S))))
    names = {re.match(r"(?:\s+|syncd\.\w+\.)(\w+)", line)[1] for line in surface()}
    assert names - OPERATORS - code == set()


def filled(made):
    made.add(ELEMENTS.ids)
    return made


ELEMENTS = sketch.Elements([0, 1, 1, 7, 2**64 - 1], [n << 32 for n in range(5)], range(5))
SAVED = [
    (filled(sketch.Bloom(100, 3)), "bae515dba1af1051"),
    (filled(sketch.CountingBloom(100, 3)), "2babcc53f5316057"),
    (filled(sketch.MinHash(3)), "2c74aa8db4b41b3f"),
    (sketch.CountMinSketch(8, 2, weighted=True).encode(ELEMENTS), "146d916f540868fb"),
    (sketch.HeavySketch(0.2, 0.5).encode(ELEMENTS), "ec215e357d164cf7"),
    (sketch.DistinctSketch(2).encode(ELEMENTS), "8c5531ed332bf37c"),
    (sketch.EliasFano(ELEMENTS.ids), "5b2bae873d35f72d"),
    (sketch.RangeFilter(ELEMENTS.ids, 4, 0.1), "538ee5e81da3254f"),
]


@pytest.mark.parametrize(("made", "digest"), SAVED, ids=[type(made).__name__ for made, _ in SAVED])
def test_saved_sketches_keep_their_bytes(made, digest):
    assert hashlib.sha256(made.to_bytes()).hexdigest()[:16] == digest
