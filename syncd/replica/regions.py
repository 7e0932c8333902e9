"""Boxes and polygons as users write them."""

import re
from collections.abc import Sequence
from datetime import datetime

from syncd.errors import SyncdError
from syncd.replica.area import MAX_VERTICES, Area
from syncd.replica.axis import Axis, show_coordinate
from syncd.replica.ranges import EVERYTHING, Range, parse_bound


def parse_region(axes: Sequence[Axis], box: Sequence[str], polygon: str | None, now: datetime) -> Range:
    """What lies within every `AXIS=LO..HI` and the polygon."""
    region = EVERYTHING if polygon is None else Range(polygons=(_area(axes, polygon, now),))
    for text in box:
        region = region.overlap(_side(axes, text, now))
    return region


def _side(axes: Sequence[Axis], text: str, now: datetime) -> Range:
    names = [axis.name for axis in axes]
    # A name may hold an equals sign too.
    readings = [(text[: sign.start()].strip().lower(), sign.end()) for sign in re.finditer("=", text[:1000])]
    name, start = next((each for each in readings if each[0] in names), (None, 0))
    if name is None:
        raise SyncdError(
            f'the box "{text[:80]}" names no axis; write AXIS=LO..HI with one of {", ".join(names)}'
        )
    at, ends = names.index(name), text[start:].split("..")
    if len(ends) != 2 or "..." in text[start:]:
        raise SyncdError(
            f'cannot read the box "{text[:80]}"; write {name}=LO..HI, with exactly two dots between the ends'
        )
    if axes[at].type != "text":
        ends = [end.strip() for end in ends]
    low, high = (parse_bound(axes[at], end, now) if end else None for end in ends)
    if low is not None and high is not None and high < low:
        raise SyncdError(f'the box "{text[:80]}" is reversed; swap its ends')
    return Range(others=((None, None),) * (at - 1) + ((low, high),)) if at else Range(low, high)


def _area(axes: Sequence[Axis], text: str, now: datetime) -> Area:
    if len(axes) < 2:
        raise SyncdError(
            f"a polygon needs two axes, and the only one is {axes[0]}; use --box, or add a second --axis"
        )
    pieces = ",".join(part.strip() for part in text.split(",")).split(";")
    # Between semicolons, a time may hold a space.
    vertices = [each for piece in pieces for each in ([piece] if piece.count(",") == 1 else piece.split())]
    if not 3 <= len(vertices) <= MAX_VERTICES:
        raise SyncdError(
            f'a polygon takes 3 to {MAX_VERTICES} vertices, not {len(vertices):,}; write "x,y x,y x,y"'
        )
    points = []
    for vertex in vertices:
        if vertex.count(",") != 1:
            raise SyncdError(
                f'cannot read the vertex "{vertex[:80]}"; write each as {axes[0].name},{axes[1].name}'
            )
        x, y = vertex.split(",")
        points.append((_number(axes[0], x, now), _number(axes[1], y, now)))
    area = Area((axes[0].type, axes[1].type), tuple(points))
    area.polygon()
    return area


def _number(axis: Axis, text: str, now: datetime) -> float:
    """A vertex may lie between whole numbers."""
    if axis.type == "time":
        return float(show_coordinate("int", parse_bound(axis, text, now)))
    return float(show_coordinate("float", parse_bound(Axis(axis.name, "float"), text, now)))
