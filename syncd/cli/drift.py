"""The drift chart in a terminal."""

import locale
import shutil
import sys

from syncd.cli.client import Result
from syncd.cli.output import counted, print_table, safe, say

_EIGHTHS = " ▏▎▍▌▋▊▉█"
_MIDNIGHT = "T00:00:00Z"


def print_drift(result: Result) -> None:
    buckets = result["buckets"]
    rows = [[safe(bucket[end]) for end in ("from", "to")] for bucket in buckets]
    if result["axis"].endswith(":time"):
        rows = [[bound.removesuffix(_MIDNIGHT) for bound in row] for row in rows]
    if buckets:
        most = max(bucket["estimate"] for bucket in buckets)
        digits = max(len(f"{most:,}"), len("DIFFER"))
        labels = sum(max(len("FROM"), *map(len, column)) + 2 for column in zip(*rows, strict=True))
        room = min(max(shutil.get_terminal_size().columns - labels - digits - 3, 10), 60)
        for row, bucket in zip(rows, buckets, strict=True):
            count = bucket["estimate"]
            row += [f"{count:{digits},}", _bar(room * count / most) if count else ""]
        print_table(["FROM", "TO", "DIFFER".rjust(digits), ""], rows)
    if result["outside"]:
        say(f"Outside the buckets, or with no place: about {counted(result['outside'], 'difference')}.")


def _bar(length: float) -> str:
    """Never empty, so that the least difference shows."""
    try:
        # Python writes UTF-8 even in the C locale, whose terminal may not read it.
        for encoding in (sys.stdout.encoding or "ascii", locale.getencoding()):
            _EIGHTHS.encode(encoding)
    except (UnicodeEncodeError, LookupError):
        return "#" * max(round(length), 1)
    whole, part = divmod(max(round(8 * length), 1), 8)
    return (_EIGHTHS[8] * whole + _EIGHTHS[part]).rstrip()
