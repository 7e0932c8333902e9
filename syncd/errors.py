"""The root of every error that a user can act on, and the remedy for a wrong name."""

from collections.abc import Collection


class SyncdError(Exception):
    """Says in a line or two what happened, where, and what to do. It is shown without a traceback."""


class ChangesMissed(SyncdError):
    """A stream of changes ends here, and later changes are not in it."""


class NotFound(SyncdError):
    """There is no record under the key."""


def suggest(word: str, choices: Collection[str]) -> str:
    """The remedy for a word that is none of the choices."""
    from difflib import get_close_matches  # here, because every command imports this module

    known = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word[:200].lower(), known, n=1):
        return f'did you mean "{known[nearest[0]]}"?'
    return f"choose one of {listing(choices)}" if choices else "there are none yet"


def listing(names: Collection[str]) -> str:
    more = f" and {len(names) - 30} more" if len(names) > 30 else ""
    return ", ".join(f'"{name}"' for name in list(names)[:30]) + more
