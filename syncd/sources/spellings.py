"""One spelling for each value that has several. Each function returns its argument if it has nothing to do."""

import re
from datetime import UTC
from decimal import Decimal

from msgspec import DecodeError, Raw, json
from msgspec.msgpack import Ext

from syncd.replica.axis import read_time

Cell = int | float | str | bytes | Ext | None
"""What one column of one row holds. An `Ext` is text that is not valid UTF-8."""

_INTEGERS = 2.0**63
_MIDNIGHT = " 00:00:00"
_MOST_PLACES = 400
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,9})?", re.ASCII)
_TIME = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?(?:[T ](?:[01]?\d|2[0-3]):\d\d(?::[0-5]\d(?:[.,](\d+))?)?"
    r"(?: ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?))?)?",
    re.ASCII | re.IGNORECASE,
)
_UUID = re.compile(r"\{?" + "-?".join(f"([0-9a-fA-F]{{{size}}})" for size in (8, 4, 4, 4, 12)) + r"\}?")


def spell_float(cell: Cell) -> Cell:
    if type(cell) is not float:
        return cell
    if cell.is_integer() and -_INTEGERS <= cell < _INTEGERS and (cell or str(cell) == "0.0"):
        return int(cell)
    return cell if cell == cell else float("nan")


def spell_time(cell: Cell) -> Cell:
    """UTC as SQLite's `datetime` writes it, and midnight as its `date` does."""
    if type(cell) is not str:
        return spell_float(cell)
    marks, size = cell[4:20:3], len(cell)
    if (size == 19 and marks == "-- ::" and _MIDNIGHT not in cell) or (size == 10 and marks == "--"):
        return cell
    spelled = _spell_time(cell)
    return spelled[:10] if spelled.endswith(_MIDNIGHT) and _TIME.fullmatch(spelled) else spelled


def spell_span_time(cell: Cell) -> Cell:
    """At the end of a span a date includes its day and midnight does not, so the two stay apart."""
    return _spell_time(cell) if type(cell) is str else spell_float(cell)


def spell_uuid(cell: Cell) -> Cell:
    text = cell.hex() if type(cell) is bytes and len(cell) == 16 else cell
    if type(text) is not str:
        return spell_float(cell)
    if len(text) == 36 and text[8:24:5] == "----" and text.islower():
        return cell
    match = _UUID.fullmatch(text)
    return "-".join(match.groups()).lower() if match else cell


def spell_decimal(cell: Cell) -> Cell:
    if type(cell) is not str:
        return spell_float(cell)
    number = exact_number(cell)
    if number is None:
        return cell
    if -(1 << 63) <= number < 1 << 63 and number == int(number):
        return int(number)
    nearest = float(number)
    return spell_float(nearest) if Decimal(repr(nearest)) == number else _digits(number)


def spell_json(cell: Cell) -> Cell:
    """A number counts as its text, since a SQLite column that is declared JSON stores `'1'` as 1."""
    text = repr(cell) if type(cell) in (int, float) else cell
    if type(text) is not str:
        return cell
    try:
        spelled = _write_json(_read_json(text)).decode()
    except (DecodeError, RecursionError, ValueError, ArithmeticError):
        return cell
    return cell if spelled == cell else spelled


def exact_number(cell: Cell) -> Decimal | None:
    """The value of a number or of decimal text. A float with a fraction stands for its shortest digits."""
    if type(cell) is str:
        return Decimal(cell) if _NUMBER.fullmatch(cell) else None
    return Decimal(repr(spell_float(cell))) if type(cell) in (int, float) else None


def _spell_time(text: str) -> str:
    plain = text.removesuffix("+00:00")
    marks, size = plain[4:20:3], len(plain)
    usual = (marks == "-- ::" and size == 19) or (
        marks == "-- ::." and size == 26 and plain[20:].isdigit() and plain[20:] != "000000"
    )
    if (usual and plain is text) or (marks == "--" and len(text) == 10):
        return text
    match = _TIME.fullmatch(text)
    if usual and match:
        return plain
    time = read_time(text) if match else None
    if not match or not time:
        return text
    if ":" not in text:
        return time.date().isoformat()
    try:
        time = time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    except OverflowError:
        return text
    finer = (match[1] or "")[6:].rstrip("0")
    return time.isoformat(" ", "microseconds" if finer else "auto") + finer


def _digits(number: Decimal) -> str:
    """Without `normalize`, which rounds."""
    if not number:
        return "0"
    digits, _, exponent = f"{number:{'f' if abs(number.adjusted()) <= _MOST_PLACES else 'e'}}".partition("e")
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return f"{digits}e{exponent}" if exponent else digits


_read_json = json.Decoder(float_hook=lambda text: Raw(_digits(Decimal(text)))).decode
_write_json = json.Encoder(order="sorted").encode
