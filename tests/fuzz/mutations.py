"""Strategies that damage valid input. `FUZZ_EXAMPLES` sets how many examples a test tries."""

import os
from functools import partial

from hypothesis import settings
from hypothesis import strategies as st
from msgspec import msgpack

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES") or 15)

_EDGES = [0, 1, 2, -1, 8, 255, 512, 1 << 16, 1 << 31, 1 << 32, (1 << 48) - 1, 1 << 63, (1 << 64) - 1]
_WORDS = [fill * size for fill in (b"\0", b"\xff", b"\x80", b"\x7f") for size in (1, 4, 8, 16, 24)]
_spots = st.integers(0, (1 << 16) - 1)
_pieces = st.sampled_from(_WORDS) | st.binary(max_size=12)
_scalars = st.sampled_from([None, True, False, 0.5, float("nan"), "", "note", "\0", b"", *_EDGES, *_WORDS])
_values = (
    _scalars | st.lists(_scalars, max_size=3) | st.dictionaries(st.text(max_size=2), _scalars, max_size=1)
)


def fuzz(weight=1):
    return settings(max_examples=EXAMPLES * weight)


def _splice(edits, data):
    for how, spot, piece in edits:
        at = spot % (min(len(data), 24) + 1 if how == "header" else len(data) + 1)
        head, tail = data[:at], data[at:]
        data = {
            "overwrite": head + piece[: len(tail)] + tail[len(piece) :],
            "header": head + piece[: len(tail)] + tail[len(piece) :],
            "flip": head + bytes(byte ^ 1 << spot % 7 for byte in tail[:1]) + tail[1:],
            "fill": head + (piece * len(tail) + tail)[: len(tail)],
            "insert": head + piece + tail,
            "delete": head + tail[len(piece) :],
            "cut": head,
        }[how]
    return data


def splices(pieces=_pieces):
    """Functions from bytes to damaged bytes."""
    ways = st.sampled_from(["overwrite", "header", "flip", "fill", "insert", "delete", "cut"])
    edits = st.lists(st.tuples(ways, _spots, pieces), min_size=1, max_size=3)
    return st.builds(partial, st.just(_splice), edits)


def _fields(node):
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _fields(node[key])


def _restructure(how, spot, value, number, splice, data):
    tree = msgpack.decode(data)
    fields = list(_fields(tree))
    parent, key = fields[spot % len(fields)]
    old = parent[key]
    if how == "drop":
        del parent[key]
    elif how == "repeat" and isinstance(parent, list):
        parent.append(old)
    elif how != "retype" and isinstance(old, bytes):
        parent[key] = splice(old)
    elif how != "retype" and type(old) is int:
        parent[key] = number
    else:
        parent[key] = value
    return msgpack.encode(tree)


def _replace(new, _):
    return new


noise = st.builds(partial, st.just(_replace), st.binary(max_size=64))
_ways = st.sampled_from(["alter", "repeat", "drop", "retype"])
_restructurings = st.builds(
    partial, st.just(_restructure), _ways, _spots, _values, st.sampled_from(_EDGES), splices()
)

byte_damage = st.sampled_from([splices()] * 5 + [noise]).flatmap(lambda chosen: chosen)
msgpack_damage = st.sampled_from([_restructurings] * 6 + [splices(), noise]).flatmap(lambda chosen: chosen)
