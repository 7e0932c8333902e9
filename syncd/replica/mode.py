"""Which ways records may travel at a node."""

from typing import Literal, get_args

Mode = Literal["two-way", "send-only", "receive-only", "audit"]
MODES: tuple[Mode, ...] = get_args(Mode)


def receives(mode: Mode) -> bool:
    return mode in ("two-way", "receive-only")


def sends(mode: Mode) -> bool:
    return mode in ("two-way", "send-only")


def reveals(mode: Mode) -> bool:
    """An audit has no versions to sync by, but its values can be shown, and mirrored from."""
    return mode != "receive-only"
