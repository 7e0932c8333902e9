"""Numbers as people write them."""

import math
import re
from decimal import Decimal

from syncd.sources.formats.reading import Mark

MOST_DIGITS = 15
"""A longer run of digits is a code, such as a card number, and most readers of JSON would round it."""

_GROUPING = " \u00a0\u202f\u2009'\u2019"
_SPELLED = {
    mark: re.compile(
        rf"([-−]?)(0|[1-9]\d{{0,30}}|[1-9]\d{{0,2}}(?:([{_GROUPING}{other}])\d\d\d)(?:\3\d\d\d){{0,8}}"
        rf"|[1-9]\d?(?:[{other}]\d\d){{1,8}}[{other}]\d\d\d|(?=[{mark}]))"
        rf"(?:[{mark}](\d{{1,40}}))?([eE](?(4)[-+]?|[-+])\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_WIDE = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_OWED = re.compile(r"\((.*[.,]\d+)\)|(.*[.,]\d+)-")
_UNGROUPED = str.maketrans("", "", f"{_GROUPING}.,")


def read_number(cell: str, mark: Mark) -> int | float | None:
    """None unless the cell is a number with this decimal mark, and no digit of it would be lost."""
    match = _SPELLED[mark].fullmatch(cell) or _SPELLED[mark].fullmatch(_usual(cell))
    if not match:
        return None
    minus, whole, _, fraction, exponent = match.groups()
    whole = whole if whole.isdigit() else whole.translate(_UNGROUPED)
    signed = f"-{whole}" if minus else whole
    if not (fraction or exponent):
        return int(signed) if len(whole) <= MOST_DIGITS and signed != "-0" else None
    if len(whole) > MOST_DIGITS and fraction == "0" and not exponent and -(1 << 63) <= int(signed) < 1 << 64:
        return int(signed)
    digits = f"{signed}.{fraction or 0}{exponent or ''}"
    number = float(digits)
    if len(digits) <= MOST_DIGITS + 1 and not exponent:
        return number
    return number if math.isfinite(number) and Decimal(repr(number)) == Decimal(digits) else None


def _usual(cell: str) -> str:
    """Wide digits made plain, and an accountant's (2.50) or 2.50- as -2.50."""
    cell = cell if cell.isascii() else cell.translate(_WIDE)
    owed = _OWED.fullmatch(cell)
    return f"-{owed[1] or owed[2]}" if owed else cell


def write_number(number: int | float) -> str:
    """`read_number` reads it back."""
    return f"{number}.0" if type(number) is int and abs(number) >= 10**MOST_DIGITS else repr(number)
